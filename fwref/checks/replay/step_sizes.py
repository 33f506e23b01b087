"""Whether a step rule could have given the γ that the solver took.

The rules themselves are those of `step_rules`, which read the move as a row of a trace.
Iterates do not show the Lipschitz estimate or the number of tests, so each check here
works out what they may have been. It can also evaluate f, which a trace cannot.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from math import ceil, inf, log
from typing import Any

from fwref.algorithms.backtracking import Backtracking, sufficient_decrease
from fwref.checks import step_rules
from fwref.checks.claims import Claim
from fwref.checks.intervals import Interval
from fwref.checks.replay.moves import FittedMove
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding
from fwref.checks.tolerances import ATOL_OF_SEARCH, FAR, MARGIN, ULPS_OF_FORMULA
from fwref.engine.errors import Failure

_UNKNOWN = Interval.between(0.0, inf)
# A step that is within the first share of γ_max counts as tested at γ_max. The least M
# that passes the test differs between the two by less than the second.
_AT_GAMMA_MAX, _CHANGE_OF_M = 0.01, 0.05
# The relative error that a search on values of f may leave in γ, as their square root
# in float32 does.
_RTOL_OF_SEARCH = 1e-4


class RuleCheck(ABC):
    """Checks step sizes against a rule, and tracks the range of the solver's L."""

    rule_name = "step size"
    # Whether the rule needs the length of d, and not just the move γ d.
    needs_atoms = False
    # Whether the rule may take a step too short to lower f, and whether its first L is
    # unknown, and so may be large enough to make the first steps vanish in rounding.
    allows_short_steps = first_L_unknown = False
    is_constant = False  # whether L outlasts a step that could not be checked
    L = _UNKNOWN
    min_L = inf  # a value that L_t is known to have come down to

    def can_check(self, move: FittedMove) -> bool:
        """Return whether enough is known about a move to check its step size."""
        return move.update is not None or not self.needs_atoms

    @abstractmethod
    def check(self, step: StepData, move: FittedMove) -> Finding | Interval | None:
        """Return a finding if the rule gives another γ, and else the range of L_t.

        Return None if rounding leaves that open.
        """

    def notes(self) -> list[str]:
        """Return what the report should add about the step sizes."""
        return []

    def accept(self, ranges: Sequence[Interval]) -> None:
        """Set the range of the Lipschitz estimate L to cover all of these ranges."""
        low, high = min(each.low for each in ranges), max(each.high for each in ranges)
        self.L, self.min_L = Interval.between(low, high), min(self.min_L, high)

    def skip_step(self, step: StepData | None) -> None:
        """Forget the Lipschitz estimate, after a step that could not be checked."""
        self.L = self.L if self.is_constant else _UNKNOWN

    def _finding(
        self, step: StepData, move: FittedMove, *claims: Iterable[Claim]
    ) -> Finding | None:
        """Return a finding for the first broken claim, with the step's numbers."""
        if (claim := next(filter(Claim.is_broken, chain(*claims)), None)) is None:
            return None
        numbers, (low, high) = "", (move.gamma_max.low, move.gamma_max.high)
        if move.update is not None:
            limit = f"{low:.6g}" + f" to {high:.6g}" * bool(high > low + low / FAR)
            numbers = (
                f" This {move.kind} step has gamma = {move.gamma.value:.6g}, gamma_max "
                f"= {limit}, g = {move.g.value:.6g} and d_norm2 = {move.d.norm2():.6g}."
            )
        return claim._replace(cause=claim.cause + numbers).finding(
            self.rule_name, step.t
        )


def implied_M(move: FittedMove) -> Interval:
    """Return the range of M for which min(g / (M ‖d‖²), γ_max) is the γ taken."""
    g, gamma, d_norm2 = move.g, move.gamma, move.d_norm2
    low = 0.0 if move.may_be_capped else max(g.low, 0.0) / (gamma.high * d_norm2.high)
    least = gamma.low * d_norm2.low
    return Interval.between(low, g.high / least if least > 0 else inf)


def _as_fitted(step: StepData, move: FittedMove) -> dict[str, Any]:
    """Return the move's row with γ, g and d exactly as they were fitted.

    Its f_next belongs to just that γ d, so their errors do not blur the bound Q.
    """
    fitted = {"gamma": move.gamma, "g": move.g, "d_norm2": move.d_norm2}
    return move.columns(step) | {name: each.value for name, each in fitted.items()}


def _min_sufficient_M(row: dict[str, Any]) -> Interval:
    """Return bounds on the least M at which the step has sufficient decrease.

    That M is 2 (f(x_{t+1}) − f(x_t) + γ g) / ‖x_{t+1} − x_t‖².
    """
    excess = row["f_next"] - step_rules.quadratic_bound(row, 0.0)
    return excess / (row["gamma"] ** 2 * row["d_norm2"] / 2)


def _may_fail(step: StepData, move: FittedMove, gamma: float, M: float) -> bool:
    """Return whether the solver may have rejected the step size γ at estimate M.

    The sufficient decrease test along `move.d` is made stricter by all the rounding
    errors, so False means that a correct solver must have accepted γ.
    """
    error = step.noise.of_value() + gamma * move.g.error
    error += 2 * gamma * step.noise.curvature * move.d.norm2() ** 0.5 * step.error
    M *= 1 - MARGIN * move.gamma.error / move.gamma.value
    f, x, g = step.problem.f, step.point.vector, move.g.value + error / gamma
    f.search(x, move.d, inf)
    try:
        d, curvature = move.d, M * move.d.norm2()
        return not sufficient_decrease(f, d, x, g, float(gamma), curvature, False)
    except Failure:
        return True


class AnyStepCheck(RuleCheck):
    """Accepts every γ. It only notes how long the solver's steps have been."""

    allows_short_steps = first_L_unknown = True

    def check(self, step: StepData, move: FittedMove) -> Interval:
        """Accept γ, and return the range of M with γ = min(g / (M ‖d‖²), γ_max)."""
        return implied_M(move)


class BacktrackingCheck(RuleCheck):
    """Checks Algorithm 2, from any M in [ηL, L] and, unless given, any first L."""

    rule_name = "line search"

    def __init__(self, rule: Backtracking) -> None:
        self.rule, self.first_L_unknown = rule, rule.lipschitz is None
        if rule.lipschitz is not None:
            self.accept([Interval(rule.lipschitz)])

    def check(self, step: StepData, move: FittedMove) -> Finding | Interval:
        """Return a finding if backtracking cannot give γ, else the range of L_t.

        Three ranges of M must agree: those that give the γ taken, those that have
        sufficient decrease, and those that the search can reach from the last estimate.
        """
        eta, tau, row = self.rule.eta, self.rule.tau, _as_fitted(step, move)
        M, sufficient_M = implied_M(move), _min_sufficient_M(row)
        rounding = 1 + ULPS_OF_FORMULA * step.noise.eps
        L = Interval.between(self.L.low / rounding, self.L.high * rounding)
        low, high = max(M.low, sufficient_M.low, eta * L.low), M.high
        is_at_limit = move.gamma_max.high <= (1 + _AT_GAMMA_MAX) * move.gamma.value
        if move.may_be_capped and is_at_limit:
            # Every test was made at γ_max, so M rose only until that step passed.
            high = min(high, max(L.high, (1 + _CHANGE_OF_M) * tau * sufficient_M.high))
        # The fewest failed tests that can have raised M so far. The second line makes
        # up for the rounding of the logarithm.
        failures = ceil(log(low / L.high, tau)) if low > L.high > 0 else 0
        failures += bool(low * (1 / tau**failures) > L.high)
        row |= {"lipschitz": Interval.between(M.low, high), "previous_lipschitz": L}
        row |= {"n_checks": 1 + failures, "eta": eta, "tau": tau}
        claims = chain(
            step_rules.sufficient_decrease(row, M),
            step_rules.lipschitz_estimate(row),
            self._retests(step, move, low, failures),
        )
        return self._finding(step, move, claims) or Interval.between(low, high)

    def _retests(
        self, step: StepData, move: FittedMove, M: float, failures: int
    ) -> Iterator[Claim]:
        """Claim that failed tests explain why the estimate grew to M.

        The longer steps before the last must have failed the sufficient decrease test.
        The last two and the first are retested.
        """
        tau, limits = self.rule.tau, (move.gamma_max.low, move.gamma_max.high)
        is_due = failures and not move.may_be_capped
        for k in {1, min(2, failures), failures} if is_due else ():
            uncapped, earlier_M = move.gamma.high * tau**k, M / tau**k
            rejected = {min(uncapped, max(each, move.gamma.value)) for each in limits}
            if not any(_may_fail(step, move, gamma, earlier_M) for gamma in rejected):
                source, text = "Algorithm 2, lines 5 and 6", "M <= the first M to pass"
                yield Claim(source, text, M, earlier_M, cause=step_rules.M_TOO_HIGH)


class FixedStepCheck(RuleCheck):
    """Checks that γ = min(g / (L ‖d‖²), γ_max), with the same L at every step."""

    is_constant = True

    def __init__(self, L: float | None, rtol: float) -> None:
        self.first_L_unknown = L is None
        if L is not None:
            self.accept([Interval.around(L, rtol * L)])

    def check(self, step: StepData, move: FittedMove) -> Finding | Interval:
        """Return a finding if γ does not fit the constant L, else the range of L."""
        M, row = implied_M(move), _as_fitted(step, move)
        low, high = max(M.low, self.L.low), min(M.high, self.L.high)
        claims = [step_rules.fixed(move.columns(step), self.L, move.gamma_max)]
        if self.first_L_unknown:  # any L will do, provided that it bounds the curvature
            low = max(low, _min_sufficient_M(row).low)
            claims.append(step_rules.sufficient_decrease(row, high))
        return self._finding(step, move, *claims) or Interval.between(low, high)


class OpenLoopCheck(RuleCheck):
    """Checks that γ = min(2 / (t + 2), γ_max)."""

    needs_atoms = True
    _repeats = 0

    def check(self, step: StepData, move: FittedMove) -> Finding | Interval:
        """Return a finding if γ is not min(2 / (t + 2), γ_max), else the range of L."""
        # A solver may or may not count the steps at which it repeats a row.
        t = min(max(round(2 / move.gamma.value - 2), step.t - self._repeats), step.t)
        claims = step_rules.open_loop(move.columns(step), t, move.gamma_max)
        return self._finding(step, move, claims) or self.L

    def skip_step(self, step: StepData | None) -> None:
        """Count the steps that repeat an iterate, which the solver's t may omit."""
        self._repeats += step is not None and step.is_repeat


class ArmijoCheck(RuleCheck):
    """Checks that γ is the first of γ_max, γ_max / 2, ... to lower f by γ g / 2."""

    def check(self, step: StepData, move: FittedMove) -> Finding | Interval:
        """Return a finding if Armijo's halving cannot give γ, else the range of L.

        γ must lower f by γ g / 2. Unless it is γ_max, it must also be γ_max over a
        power of 2, and 2γ must fail that test.
        """
        return self._finding(step, move, self._claims(step, move)) or self.L

    def _claims(self, step: StepData, move: FittedMove) -> Iterator[Claim]:
        """Yield the claims one by one, so that f is retested only within the set."""
        row, gamma = move.columns(step), move.gamma
        yield from step_rules.dunn_decrease(row)
        if not move.may_be_capped:
            yield from step_rules.dunn_halving(row, move.gamma_max)
            if not _may_fail(step, move, 2 * gamma.high, implied_M(move).low / 2):
                source, text = "the step rule dunn", "the first step to pass"
                yield from step_rules.step_size_is(row, source, text, 2 * gamma.value)


class ExactSearchCheck(RuleCheck):
    """Checks that γ minimizes f along d, as well as values of f can tell."""

    def check(self, step: StepData, move: FittedMove) -> Finding | Interval:
        """Return a finding if γ does not minimize f along d, else the range of L.

        The slope along d must vanish at x_{t+1}, or be negative with γ = γ_max.
        """
        gamma, slope = move.gamma.value, float(step.after.gradient @ move.d.flat())
        curvature = abs(slope + move.g.value) / gamma  # the slope's rate of change
        # Within this slope of its minimum, f changes by less than its rounding.
        error = (2 * MARGIN * curvature * step.noise.of_value()) ** 0.5
        error += 2 * move.g.error
        error += step.noise.curvature * step.error * move.d.norm2() ** 0.5
        gamma_tol = _RTOL_OF_SEARCH * gamma + move.gamma.error
        gamma_tol += 2 * ATOL_OF_SEARCH * (move.update is not None)
        zero = Interval.around(0.0, error + MARGIN * curvature * gamma_tol)
        is_inside = gamma + gamma_tol < move.gamma_max.low
        source, text = "exact line-search", "the slope along d at x[t+1] = 0"
        too_long = "The step passes the minimum along d."
        too_short = (
            "The step ends before the minimum along d, and before gamma_max. The "
            "solver's own gamma_max may be too small."
        )
        claims = (
            Claim(source, text, slope, zero, cause=too_long),
            Claim(source, text, zero, slope, is_inside, too_short),
        )
        return self._finding(step, move, claims) or self.L
