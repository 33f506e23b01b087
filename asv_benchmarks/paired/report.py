"""Put a comparison into words."""

from .statistics import CONFIDENCE, RULED_OUT
from .versions import label

_WORDS_FOR_TIMES = {"higher": "SLOWER", "lower": "faster"}


def _ratio(estimate):
    return f"{estimate.ratio:.3f} [{estimate.low:.3f}, {estimate.high:.3f}]"


def table(found):
    """Yield a line for each benchmark that was compared."""
    yield f"\n{label(found.head)} against {label(found.base)}"
    heading = f"ratio [{CONFIDENCE:.0%} interval]"
    yield f"{'base':>10}  {heading:<21} pairs  {'verdict':<7}  benchmark"
    for case, estimate in found.estimates.items():
        value, word = found.base_values[case], estimate.verdict
        base = f"{1e3 * value:.2f} ms" if case.is_time else f"{value:.2f}  ×"
        word = _WORDS_FOR_TIMES.get(word, word) if case.is_time else word
        measured = f"{base:>10}  {_ratio(estimate):<21} {estimate.pairs:>5}"
        yield f"{measured}  {word:<7}  {case}"


def omissions(found):
    """Yield why each other benchmark was not compared."""
    one_sided = found.one_sided()
    if skipped := [case for case in found.not_run if case not in one_sided]:
        reasons = sorted({found.not_run[case][1]["skipped"] for case in skipped})
        yield f"\nBoth sides skip {len(skipped)}: {'; '.join(reasons)}."
    if one_sided:
        yield "\nNOT COMPARED"
    for case in one_sided:
        yield f"  {case}"
        for side, answer in zip(("base", "head"), found.not_run[case], strict=True):
            if "failed" in answer:
                yield f"    it fails on the {side}: {answer['failed']}"
            elif "skipped" in answer:
                yield f"    the {side} cannot run it: {answer['skipped']}"


def regressions(found):
    """Yield the regressions, the worst first."""
    if slower := found.regressions():
        yield f"\nREGRESSIONS in {label(found.head)}"
    for case in sorted(slower, key=lambda case: -found.estimates[case].ratio):
        yield f"  {_ratio(found.estimates[case])}  {case}"


def conclusion(found):
    """One line, which claims no more than was measured."""
    compared, slower = len(found.estimates), found.regressions()
    what = f"\n{label(found.head)} against {label(found.base)}:"
    if not compared:
        return f"{what} INCOMPLETE, since no benchmark was compared."
    text = f"{len(slower) or 'no'} regression{'s' * (len(slower) > 1)}"
    text += f" among {compared} compared."
    if missing := found.one_sided():
        text = f"INCOMPLETE, since {len(missing)} could not be compared; {text}"
    if doubtful := sum(
        case.is_time and estimate.verdict == "unclear" and estimate.high > RULED_OUT
        for case, estimate in found.estimates.items()
    ):
        text += f" In {doubtful} marked unclear, a slowdown of {RULED_OUT - 1:.0%}"
        text += " is not ruled out; run them again with -b."
    return f"{what} {text}"


def show(found):
    lines = *table(found), *omissions(found), *regressions(found), conclusion(found)
    print(*lines, sep="\n", flush=True)
