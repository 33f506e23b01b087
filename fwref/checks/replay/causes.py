"""Put into words how a move differs from all that the paper allows."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from fwref.checks.claims import cite
from fwref.checks.replay.blended import BlendedDirections
from fwref.checks.replay.directions import (
    ActiveSetDirections,
    Directions,
    PairwiseDirections,
)
from fwref.checks.replay.geometry import Atom, norm
from fwref.checks.replay.moves import FittedMove, fit, kind_of
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding
from fwref.checks.tolerances import FAR
from fwref.engine.vectors import Vector

_SHOWN_ENTRIES = 6  # entries of an atom, which is about a line of a message
# Each atom costs a replayed step and each ray many calls of the LMO, and the search
# only improves the message.
_MOST_ATOMS, _MOST_RAYS = 200, 8
_FORMS = {"fw": "s - x", "away": "x - v", "pairwise": "s - v", "mp": "s"}


def describe(atom: Vector) -> str:
    """Format the first nonzero entries of an atom for a message."""
    entries = atom.flat()
    support = np.flatnonzero(entries)
    shown = [f"x[{j}] = {entries[j]:.6g}" for j in support[:_SHOWN_ENTRIES]]
    return f"({', '.join(shown + ['...'] * (support.size > _SHOWN_ENTRIES)) or '0'})"


def beyond_largest_step(step: StepData, method: str, move: FittedMove) -> Finding:
    """Return the finding for a step whose size γ exceeds γ_max."""
    assert move.update is not None
    cause = "The step goes past its atom, so gamma is not capped at 1."
    if move.update.removed:
        limit = move.gamma_max.high
        weight = limit / (1 + limit) if move.kind == "away" else limit
        cause = (
            f"The step takes more than there is from v = "
            f"{describe(move.update.v.vector)}, whose weight is {weight:.6g}. Either "
            "gamma_max is wrong or not applied, or the solver's weights no longer give "
            "x: see their update after the earlier steps."
        )
    return Finding(
        "largest step", cite(method, "gamma_max"), step.t, "gamma <= gamma_max",
        float(move.gamma.value), move.gamma_max.high, cause=cause,
    )  # fmt: skip


def wrong_direction(choices: Directions) -> Finding:
    """Return the finding, with its likely cause, for a step in no allowed direction.

    It looks for any move, allowed or not, that matches the solver's step, and names the
    first rule that this move breaks. Failing that, it reports the step's angle.
    """
    step, method, own_kinds = choices.step, choices.method.name, choices.kinds
    move = next(_fitting_moves(choices), None)
    if move is not None and move.update is not None:
        if move.kind not in own_kinds:
            forms = " or ".join(_FORMS[kind] for kind in own_kinds)
            cause = f"The move is along {_FORMS[move.kind]}, and not along {forms}."
            return _misaligned(choices, cause)
        s, v = move.update.s, move.update.v
        # From an atom that has all the weight, a pairwise step is a Frank-Wolfe step.
        is_local = move.kind == "pairwise" and move.gamma_max.low < 1 - 1 / FAR
        if isinstance(choices, BlendedDirections) and is_local:
            # A local step must go to u, the best active atom. This one goes to s.
            if finding := _wrong_u(choices, s):
                return finding
        elif move.kind != "away" and not choices.is_steep_enough(s, choices.min_slope):
            return _wrong_s(choices, s)
        if isinstance(choices, ActiveSetDirections):
            away_gap = -step.point.slope_to(v.vector)
            if move.kind != "fw" and away_gap < choices.min_away_gap:
                return _wrong_v(choices, v, away_gap)
            if move.gamma.value > move.gamma_max.high:
                return beyond_largest_step(step, method, move)
            if len(own_kinds) > 1:
                return _wrong_kind(choices, move)
    if step.descent < 0:
        cause = "The move goes uphill: the gradient or the step has the wrong sign."
    else:
        cause = (
            "The move is along no direction that the atoms give. d may be formed "
            "wrongly, or the solver's LMO be for another set or radius, or its weights "
            "no longer give x; or an iterate is missing."
        )
    return _misaligned(choices, cause)


def _fitting_moves(choices: Directions) -> Iterator[FittedMove]:
    """Yield the moves of any method that match the solver's step, allowed or not.

    Atoms found along a ray come last, since on a curved set every ray ends in one.
    """
    step, best, own_kinds = choices.step, choices.step.lmo_atom, choices.kinds
    weights = choices.weights if isinstance(choices, ActiveSetDirections) else None
    known = []
    if weights is not None:
        scores = weights.scores(step.problem.vector(step.move))
        slots = [k for k in np.argsort(scores).tolist() if weights.is_seen[k]]
        known = [weights.atom(slot) for slot in slots[:_MOST_ATOMS]]
    pairs = [(best, None), *((s, v) for s in (None, best) for v in known)]
    pairs.sort(key=lambda pair: kind_of(step, *pair) not in own_kinds)

    def rays() -> Iterator[tuple[Atom | None, Atom | None]]:
        """Yield the pairs (s, v) in which one atom lies on a ray along the step."""
        for v in [*known[:_MOST_RAYS], None] if "pairwise" in own_kinds else [None]:
            if s := choices.atom_ahead(v or step.origin):
                yield s, v
        for s in None, best:
            if v := choices.atom_ahead(s or step.x, sign=-1):
                yield s, v

    for s, v in chain(pairs, rays()):
        if move := fit(step, s, v, weights.range(v) if weights and v else (0.0, 1.0)):
            yield move


def _misaligned(choices: Directions, cause: str) -> Finding:
    """Return a finding with the angle between the solver's step and the right d."""
    step = choices.step
    cause += f" The LMO's atom is {describe(step.point.lmo_atom)}"
    d = step.point.direction.flat()
    if isinstance(choices, ActiveSetDirections) and (v := _expected_away_atom(choices)):
        cause += f", and the away atom {describe(v)}"
        if isinstance(choices, PairwiseDirections):
            d = step.point.lmo_atom.flat() - v.flat()
        elif choices.worst_away_gap > step.point.gap:
            d = step.point.x - v.flat()
    cosine = np.clip(d @ step.move / (norm(d) * step.length), -1, 1)
    return Finding(
        "direction", cite(choices.method.name, "d"), step.t,
        "the angle between x[t+1] - x and d, in radians, <= its rounding",
        float(np.arccos(cosine)), step.error / step.length, cause=f"{cause}.",
    )  # fmt: skip


def _expected_away_atom(choices: ActiveSetDirections) -> Vector | None:
    """Return the surely active atom with the largest away gap ⟨∇f, v − x⟩.

    Return None if an unknown active atom must have a larger one.
    """
    is_worst = choices.away_gaps >= choices.worst_away_gap - choices.step.tie_tol
    slots = np.flatnonzero(is_worst & (choices.weights.lower > 0))
    return choices.weights.atom(int(slots[0])).vector if slots.size else None


def _wrong_s(choices: Directions, s: Atom) -> Finding:
    """Return the finding for a step toward an atom s that the LMO would not give."""
    step, here = choices.step, choices.step.point

    def is_at(other: Vector | None) -> bool:
        near = s.error + step.noise.scale / FAR
        return other is not None and norm(other.flat() - s.vector.flat()) <= near

    why = "The solver's LMO or its gradient is wrong."
    if is_at(step.previous_atom):
        why = "It was the LMO's atom one step earlier: the gradient may be stale."
    elif is_at(step.problem.probe(-here.gradient)):
        why = "It is the worst atom: the LMO maximizes, or a sign is wrong."
    return Finding(
        "LMO", cite(choices.method.name, "s"), step.t,
        "delta gap <= the gap that s finds",
        choices.delta * here.gap, here.slope_to(s.vector),
        cause=f"The move is towards an atom that is not the LMO's: "
        f"{describe(s.vector)} in place of {describe(here.lmo_atom)}. {why}",
    )  # fmt: skip


def _wrong_v(choices: ActiveSetDirections, v: Atom, away_gap: float) -> Finding:
    """Return the finding for a step away from an atom that is not the worst active."""
    worst = _expected_away_atom(choices)
    expected = f" in place of {describe(worst)}" if worst else ""
    return Finding(
        "away atom", cite(choices.method.name, "v"), choices.step.t,
        "delta max <gradient, v - x> over the active set <= that of the solver's v",
        choices.delta * choices.worst_away_gap, away_gap,
        cause=f"The move is away from an atom that is not the worst active one: "
        f"{describe(v.vector)}{expected}. The choice of v is wrong, or the worst atom "
        "is missing from the solver's active set, or its gradient is wrong.",
    )  # fmt: skip


def _wrong_u(choices: BlendedDirections, u: Atom) -> Finding | None:
    """Return a finding if a local step goes to another than the best active atom."""
    slope = choices.step.point.slope_to(u.vector)
    if slope > choices.best_active_slope + choices.step.tie_tol:
        what = "is not active. That is a pairwise step, and no local one"
    elif not choices.is_good_u(slope):
        what = "is not the best active one"
    else:
        return None
    return Finding(
        "local atom", cite("blended", "s"), choices.step.t,
        "<-gradient, u - x> = its maximum over the active set", slope,
        choices.best_active_slope,
        cause=f"The weight goes to u = {describe(u.vector)}, which {what}.",
    )  # fmt: skip


def _wrong_kind(choices: ActiveSetDirections, move: FittedMove) -> Finding:
    """Return the finding for a step of the less steep of the method's two kinds."""
    name, source, rival_slope = "away", "Algorithm 4, line 6", choices.worst_away_gap
    if isinstance(choices, BlendedDirections):
        name, source, rival_slope = "local", cite("blended", "d"), choices.local_gap
    g, steepest = float(move.g.value), max(choices.step.point.gap, rival_slope)
    taken, other = ("Frank-Wolfe", name) if move.kind == "fw" else (name, "Frank-Wolfe")
    return Finding(
        "direction", source, choices.step.t,
        "delta times the steeper slope <= g", choices.delta * steepest, g,
        cause=f"The solver took the {taken} step where the {other} step is steeper. "
        f"Its slope is {g:.6g}, and the best is {steepest:.6g}. "
        "The comparison or the away atom is wrong, or an active atom is missing. "
        "If the solver favours one kind on purpose, say by how much with delta.",
    )  # fmt: skip
