"""From the ratios that pairs of processes have measured, to an interval and a verdict.

A process can be slow for its whole life, so the rounds of one pair are not independent.
Each pair therefore gives one observation, the logarithm of its ratio.
"""

from dataclasses import dataclass
from math import exp, log, sqrt
from statistics import fmean, median, variance

from scipy.special import chdtri, stdtrit

CONFIDENCE = 0.95
# Every benchmark runs in this many pairs, the fewest that show a variance.
FIRST_PAIRS = 2
# A smaller change is not reported. Identical code differs by about half of this in one
# pair, on a busy machine.
SMALLEST_CHANGE = 1.04
# The whole interval of a change must lie beyond this, and not just beyond 1, because
# false alarms add up over the benchmarks and over repeated looks at each.
_CLEAR_OF_NOISE = 1.02
# A benchmark counts as unchanged once its interval rules out this change, which leaves
# a margin below the 10% that must be found.
RULED_OUT = 1.08
# The variance of the other benchmarks counts as at most this many degrees of freedom.
# More would shorten the intervals little, and would hide a noisy benchmark.
_MOST_BORROWED = 4


@dataclass(frozen=True)
class Estimate:
    """The head's value over the base's, with its confidence interval."""

    ratio: float
    low: float
    high: float
    pairs: int
    verdict: str  # "higher", "lower", "same" or "unclear"


def estimates(ratios):
    """Return an `Estimate` for each key of `ratios`, which holds two or more for each.

    The interval is Student's, with the variance drawn toward that of the typical
    benchmark. Two pairs alone would say too little about it.
    """
    logs = {key: [*map(log, values)] for key, values in ratios.items()}
    if not logs:
        return {}
    # The median of a sample variance lies below the true variance, by this χ² factor.
    typical = median(
        variance(x) * (len(x) - 1) / chdtri(len(x) - 1, 0.5) for x in logs.values()
    )
    borrowed = min(_MOST_BORROWED, len(logs) // 2)
    return {key: _estimate(x, typical, borrowed) for key, x in logs.items()}


def _estimate(x, typical, borrowed):
    n, mean = len(x), fmean(x)
    freedom = n - 1 + borrowed
    pooled = ((n - 1) * variance(x) + borrowed * typical) / freedom
    margin = stdtrit(freedom, (1 + CONFIDENCE) / 2) * sqrt(pooled / n)
    size, sign = abs(mean), 1 if mean > 0 else -1
    is_clear = size > log(SMALLEST_CHANGE) and size - margin > log(_CLEAR_OF_NOISE)
    if is_clear and _is_confirmed([sign * each for each in x]):
        verdict = "higher" if mean > 0 else "lower"
    elif size < log(SMALLEST_CHANGE) and size + margin < log(RULED_OUT):
        verdict = "same"
    else:
        verdict = "unclear"
    return Estimate(exp(mean), exp(mean - margin), exp(mean + margin), n, verdict)


def _is_confirmed(x):
    """Return whether new processes have shown a rise again, and nearly all agree.

    The first pairs chose the suspect, so the later ones must show it by themselves. A
    mean can be carried by a few wild pairs, so only one in four may disagree.
    """
    again, dissent = x[FIRST_PAIRS:], sum(each < log(_CLEAR_OF_NOISE) for each in x)
    if len(again) < 2:  # one new pair is enough only for a large change
        return bool(again) and min(x) > log(RULED_OUT)
    return fmean(again) > log(SMALLEST_CHANGE) and dissent <= len(x) / 4
