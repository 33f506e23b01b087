"""Put into words how a move differs from all that the paper allows."""

from collections.abc import Iterator

import numpy as np

from fwref.checks.lines import cite
from fwref.checks.replay.directions import ActiveSetDirections, Pairwise, Toward
from fwref.checks.replay.geometry import Atom, norm
from fwref.checks.replay.moves import Move, fit
from fwref.checks.replay.scene import Scene
from fwref.checks.report import Finding
from fwref.solve.methods import METHODS
from fwref.vectors import Vector

_SHOWN = 6
_FORMS = {"fw": "s - x", "away": "x - v", "pairwise": "s - v", "mp": "s"}


def describe(atom: Vector) -> str:
    """Its first entries other than 0, by their place in the flat x."""
    entries = atom.flat()
    support = np.flatnonzero(entries)
    shown = [f"x[{j}] = {entries[j]:.6g}" for j in support[:_SHOWN]]
    return f"({', '.join(shown + ['...'] * (support.size > _SHOWN)) or '0'})"


def beyond_largest_step(scene: Scene, method: str, move: Move) -> Finding:
    """The finding for γ > γ_max."""
    assert move.update is not None
    cause = "The step goes past its atom, so gamma is not capped at 1."
    if move.update.loss:
        limit = move.gamma_max[1]
        weight = limit / (1 + limit) if move.kind == "away" else limit
        cause = (
            f"The step takes more than there is from v = "
            f"{describe(move.update.v.vector)}, whose weight is {weight:.6g}. Either "
            "gamma_max is wrong or not applied, or the solver's weights no longer give "
            "x: see their update after the earlier steps."
        )
    return Finding(
        "largest step", cite(method, "gamma_max"), scene.t, "gamma <= gamma_max",
        move.gamma, move.gamma_max[1], cause=cause,
    )  # fmt: skip


def wrong_direction(choices: Toward) -> Finding:
    """The finding for a move that no allowed direction fits."""
    scene, method = choices.scene, choices.method.name
    own = {"away": ("fw", "away")}.get(method, (method,))
    move = next(_lookalikes(choices, own), None)
    if move is not None and move.update is not None:
        if move.kind not in own:
            forms = " or ".join(_FORMS[kind] for kind in own)
            cause = f"The move is along {_FORMS[move.kind]}, and not along {forms}."
            return _off_course(choices, cause)
        s, v = move.update.s, move.update.v
        if move.kind != "away" and not choices.gains(s, choices.least_gain):
            return _wrong_s(choices, s)
        if isinstance(choices, ActiveSetDirections):
            loss = -scene.here.gain(v.vector)
            if move.kind != "fw" and loss < choices.least_loss:
                return _wrong_v(choices, v, loss)
            if move.gamma > move.gamma_max[1]:
                return beyond_largest_step(scene, method, move)
            if method == "away":
                return _wrong_side(choices, move)
    if scene.descent < 0:
        cause = "The move goes uphill: the gradient or the step has the wrong sign."
    else:
        cause = (
            "The move is along no direction that the atoms give. d may be formed "
            "wrongly, or the solver's LMO be for another set or radius, or its weights "
            "no longer give x; or an iterate is missing."
        )
    return _off_course(choices, cause)


def _lookalikes(choices: Toward, own: tuple[str, ...]) -> Iterator[Move]:
    """Moves of any method that fit. Rays come last: on a curved set, any does."""
    scene, best = choices.scene, choices.scene.best
    toward = METHODS["mp" if choices.method.span else "fw"]
    tries: list[tuple[str, Atom | None, Atom | None]] = [(toward.name, best, None)]
    weights = choices.weights if isinstance(choices, ActiveSetDirections) else None
    known = []
    if weights is not None:
        scores = weights.scores(scene.problem.vector(scene.move))
        slots = [k for k in np.argsort(scores).tolist() if weights.is_met[k]]
        known = [weights.atom(slot) for slot in slots[:200]]
        tries += [("away", None, v) for v in known]
        tries += [("pairwise", best, v) for v in known]
    tries.sort(key=lambda each: each[0] not in own)

    def rays() -> Iterator[tuple[str, Atom | None, Atom | None]]:
        for v in known[:8] if "pairwise" in own else ():
            if s := choices.atom_ahead(v.vector.flat(), v.error):
                yield "pairwise", s, v
        if s := choices.atom_ahead(scene.here.origin, scene.point_error):
            yield toward.name, s, None
        if new := choices.atom_ahead(scene.point.x, scene.point_error, sign=-1):
            yield "away", None, new
        if new := choices.atom_ahead(best.vector.flat(), best.error, sign=-1):
            yield "pairwise", best, new

    for group in tries, rays():
        for name, s, v in group:
            alpha_v = weights.range(v) if weights and v else (0.5, 0.5)
            if move := fit(scene, METHODS[name], s, v, alpha_v):
                yield move


def _off_course(choices: Toward, cause: str) -> Finding:
    scene = choices.scene
    cause += f" The LMO's atom is {describe(scene.here.best)}"
    d = scene.here.best.flat() - scene.here.origin
    if isinstance(choices, ActiveSetDirections) and (v := _worst(choices)):
        cause += f", and the away atom {describe(v)}"
        if isinstance(choices, Pairwise):
            d = scene.here.best.flat() - v.flat()
        elif choices.worst > scene.here.gap:
            d = scene.point.x - v.flat()
    cosine = np.clip(d @ scene.move / (norm(d) * scene.length), -1, 1)
    return Finding(
        "direction", cite(choices.method.name, "d"), scene.t,
        "the angle between x[t+1] - x and d, in radians, <= its rounding",
        float(np.arccos(cosine)), scene.error / scene.length, cause=f"{cause}.",
    )  # fmt: skip


def _worst(choices: ActiveSetDirections) -> Vector | None:
    is_active = choices.weights.lower > 0
    if not is_active.any():
        return None
    slot = np.where(is_active, choices.losses, -np.inf).argmax()
    return choices.weights.atom(int(slot)).vector


def _wrong_s(choices: Toward, s: Atom) -> Finding:
    scene, here = choices.scene, choices.scene.here

    def is_at(other: Vector | None) -> bool:
        near = s.error + 1e-3 * scene.noise.scale
        return other is not None and norm(other.flat() - s.vector.flat()) <= near

    why = "The solver's LMO or its gradient is wrong."
    if is_at(scene.best_before):
        why = "It was the LMO's atom one step earlier: the gradient may be stale."
    elif is_at(scene.problem.lmo(-here.point.gradient)):
        why = "It is the worst atom: the LMO maximizes, or a sign is wrong."
    return Finding(
        "LMO", cite(choices.method.name, "s"), scene.t,
        "delta gap <= the gap that s finds",
        choices.delta * here.gap, here.gain(s.vector),
        cause=f"The move is towards an atom that is not the LMO's: "
        f"{describe(s.vector)} in place of {describe(here.best)}. {why}",
    )  # fmt: skip


def _wrong_v(choices: ActiveSetDirections, v: Atom, loss: float) -> Finding:
    worst = _worst(choices)
    expected = f" in place of {describe(worst)}" if worst else ""
    return Finding(
        "away atom", cite(choices.method.name, "v"), choices.scene.t,
        "delta max <gradient, v - x> over the active set <= that of the solver's v",
        choices.delta * choices.worst, loss,
        cause=f"The move is away from an atom that is not the worst active one: "
        f"{describe(v.vector)}{expected}. The choice of v is wrong, or the worst atom "
        "is missing from the solver's active set, or its gradient is wrong.",
    )  # fmt: skip


def _wrong_side(choices: ActiveSetDirections, move: Move) -> Finding:
    gap, worst = choices.scene.here.gap, choices.worst
    taken, other = ("away", "Frank-Wolfe")[:: 1 if move.kind == "away" else -1]
    return Finding(
        "direction", "Algorithm 4, line 6", choices.scene.t,
        "delta times the steeper slope <= g", choices.delta * max(gap, worst), move.g,
        cause=f"The solver took the {taken} step where the {other} step is steeper. "
        "The comparison is wrong, or the worst atom is missing from its active set.",
    )  # fmt: skip
