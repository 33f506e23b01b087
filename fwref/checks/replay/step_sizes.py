"""Whether a step rule could have given the γ that the solver took."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import ceil, inf, isnan, log
from typing import NamedTuple

from fwref.algorithms.backtracking import Backtracking, sufficient_decrease
from fwref.checks.replay.moves import FittedMove
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding
from fwref.engine.errors import Failure
from fwref.variants.step_rules import OpenLoop


class Range(NamedTuple):
    """An interval that holds a Lipschitz estimate."""

    low: float = 0.0
    high: float = inf


class RuleCheck(ABC):
    """Checks step sizes against a rule, and tracks the range of the solver's L."""

    rule_name = "step size"
    # Whether the rule needs the length of d, and not just the move γ d.
    needs_atoms = False
    # Whether the rule may take a step too short to lower f, and whether its first L is
    # unknown, and so may be large enough to make the first steps vanish in rounding.
    allows_short_steps = first_L_unknown = False
    is_constant = False  # whether L outlasts a step that could not be checked

    def __init__(self) -> None:
        self.L = Range()
        self.min_L = inf  # a value that L_t is known to have come down to

    def can_check(self, move: FittedMove) -> bool:
        """Return whether enough is known about a move to check its step size."""
        return move.update is not None or not self.needs_atoms

    @abstractmethod
    def check(self, step: StepData, move: FittedMove) -> Finding | Range | None:
        """Return a finding if the rule gives another γ, and else the range of L_t.

        Return None if rounding leaves that open.
        """

    def notes(self) -> list[str]:
        """Return what the report should add about the step sizes."""
        return []

    def accept(self, ranges: Sequence[Range]) -> None:
        """Set the range of the Lipschitz estimate L to cover all of these ranges."""
        self.L = Range(min(r.low for r in ranges), max(r.high for r in ranges))
        self.min_L = min(self.min_L, self.L.high)

    def skip_step(self, step: StepData | None) -> None:
        """Forget the Lipschitz estimate, after a step that could not be checked."""
        self.L = self.L if self.is_constant else Range()

    def _check_gamma(
        self, step: StepData, move: FittedMove, low: float, high: float, source: str
    ) -> Finding | Range:
        """Return a finding if γ lies outside [low, high], and else the range of L."""
        if low - move.gamma_error <= move.gamma <= high + move.gamma_error:
            return self.L
        length = "longer" if move.gamma > high else "shorter"
        return self._finding(
            step, move, source, "gamma = the rule's", move.gamma, (low + high) / 2,
            f"The step is {length} than this rule's. If the solver uses another rule "
            "or constants, say so with step. If not, its gamma_max may be wrong, or "
            "the weights from which that comes.",
        )  # fmt: skip

    def _finding(
        self,
        step: StepData,
        move: FittedMove,
        source: str,
        claim: str,
        left: float,
        right: float,
        cause: str,
    ) -> Finding:
        """Return a finding about a step size, with the step's numbers in its cause."""
        if move.update is not None:
            low, high = move.gamma_max
            limit = f"{low:.6g}" if high <= 1.001 * low else f"{low:.6g} to {high:.6g}"
            cause += (
                f" This {move.kind} step has gamma = {move.gamma:.6g}, gamma_max = "
                f"{limit}, g = {move.g:.6g} and d_norm2 = {move.d.norm2():.6g}."
            )
        return Finding(self.rule_name, source, step.t, claim, left, right, cause=cause)


def implied_M(move: FittedMove) -> Range:
    """Return the range of M for which min(g / (M ‖d‖²), γ_max) is the γ taken."""
    length = move.d.norm2() ** 0.5
    max_denom = (move.gamma + move.gamma_error) * (length + move.d_error) ** 2
    min_denom = (move.gamma - move.gamma_error) * (length - move.d_error) ** 2
    low = 0.0 if move.may_be_capped else max(move.g - move.g_error, 0.0) / max_denom
    return Range(low, (move.g + move.g_error) / min_denom if min_denom > 0 else inf)


def _min_sufficient_M(step: StepData, move: FittedMove) -> Range:
    """Return bounds on the least M at which the step has sufficient decrease.

    That M is 2 (f(x_{t+1}) − f(x_t) + γ g) / ‖x_{t+1} − x_t‖².
    """
    excess = step.after.value - step.point.value + step.descent
    error = step.noise.of_value() + move.gamma * move.g_error
    error += 2 * step.noise.curvature * step.length * step.error
    return Range(*(2 * (excess + shift) / step.length**2 for shift in (-error, error)))


def _may_fail(step: StepData, move: FittedMove, gamma: float, M: float) -> bool:
    """Return whether the solver may have rejected the step size γ at estimate M.

    The sufficient decrease test along `move.d` is made stricter by all the rounding
    errors, so False means that a correct solver must have accepted γ.
    """
    error = step.noise.of_value() + gamma * move.g_error
    error += 2 * gamma * step.noise.curvature * move.d.norm2() ** 0.5 * step.error
    M *= 1 - 4 * move.gamma_error / move.gamma
    f, x, g = step.problem.f, step.point.vector, move.g + error / gamma
    f.search(x, move.d, inf)
    try:
        d, curvature = move.d, M * move.d.norm2()
        return not sufficient_decrease(f, d, x, g, gamma, curvature, False)
    except Failure:
        return True


class AnyStepCheck(RuleCheck):
    """Accepts every γ. It only notes how long the solver's steps have been."""

    allows_short_steps = first_L_unknown = True

    def check(self, step: StepData, move: FittedMove) -> Range:
        """Accept γ, and return the range of M with γ = min(g / (M ‖d‖²), γ_max)."""
        return implied_M(move)


class BacktrackingCheck(RuleCheck):
    """Checks Algorithm 2, from any M in [ηL, L] and, unless given, any first L."""

    rule_name = "line search"

    def __init__(self, rule: Backtracking) -> None:
        super().__init__()
        self.rule, self.first_L_unknown = rule, rule.lipschitz is None
        if rule.lipschitz is not None:
            self.accept([Range(rule.lipschitz, rule.lipschitz)])

    def check(self, step: StepData, move: FittedMove) -> Finding | Range:
        """Return a finding if backtracking cannot give γ, else the range of L_t.

        Three ranges of M must agree: those that give the γ taken, those that have
        sufficient decrease, and those that the search can reach from the last estimate.
        """
        eta, tau, rounding = self.rule.eta, self.rule.tau, 1 + 16 * step.noise.eps
        M, sufficient_M = implied_M(move), _min_sufficient_M(step, move)
        start_M = Range(eta * self.L.low / rounding, self.L.high * rounding)
        if sufficient_M.low > M.high:
            excess = (sufficient_M.low - M.high) * step.length**2 / 2
            return self._finding(
                step, move, "Algorithm 2, line 5",
                "the least M with sufficient decrease <= the M that gives this gamma",
                sufficient_M.low, M.high,
                f"The step is too long for sufficient decrease: f ends {excess:.2g} "
                "above Q. The test may have a slack added to it, or be skipped, or Q "
                "be wrong, or gamma not the one that passed; or the solver's gradient "
                "or g is not that of f. If it uses another rule, say so with step.",
            )  # fmt: skip
        if start_M.low > M.high:
            return self._finding(
                step, move, "Algorithm 2, lines 3 and 4", "eta L[t-1] <= M",
                start_M.low, M.high,
                "The step is longer than the last Lipschitz estimate allows. M may "
                "start too low, or L not be carried from step to step; or line 4 has a "
                "wrong g or d_norm2.",
            )  # fmt: skip
        low, high = max(M.low, sufficient_M.low, start_M.low), M.high
        if move.may_be_capped and move.gamma_max[1] <= 1.01 * move.gamma:
            # Every test was made at γ_max, so M rose only until that step passed.
            high = min(high, max(start_M.high, 1.05 * tau * sufficient_M.high))
        if low > start_M.high:
            return self._after_failures(step, move, start_M, Range(low, high))
        return Range(low, high)

    def _after_failures(
        self, step: StepData, move: FittedMove, start_M: Range, M: Range
    ) -> Finding | Range:
        """Check that failed tests explain why M grew; return a finding, or else M.

        `start_M` is the range in which the search began, and `M` that in which it
        ended. The ratio must be a power of τ, and the longer steps before the last must
        have failed the sufficient decrease test. The last two and the first are
        retested.
        """
        tau = self.rule.tau
        n_failures = (
            max(1, ceil(log(M.low / start_M.high, tau))) if start_M.high > 0 else 1
        )
        causes = (
            "The step is shorter than the search allows. The test may be too strict, "
            "or M start above L, or grow by another factor than tau; or gamma_max, g "
            "or the gradient is too small."
        )
        if start_M.low * tau**n_failures > M.high:
            return self._finding(
                step, move, "Algorithm 2, lines 3 and 6",
                "M <= L[t-1] tau^k, for the k with eta L[t-1] tau^k <= M",
                M.low, start_M.high * tau ** (n_failures - 1), causes,
            )  # fmt: skip
        for k in () if move.may_be_capped else {1, min(2, n_failures), n_failures}:
            uncapped = (move.gamma + move.gamma_error) * tau**k
            rejected = {
                min(uncapped, max(limit, move.gamma)) for limit in move.gamma_max
            }
            if not any(
                _may_fail(step, move, gamma, M.low / tau**k) for gamma in rejected
            ):
                return self._finding(
                    step, move, "Algorithm 2, lines 5 and 6",
                    "M <= the first M that passes the test", M.low, M.low / tau**k,
                    causes,
                )  # fmt: skip
        return M


class FixedStepCheck(RuleCheck):
    """Checks that γ = min(g / (L ‖d‖²), γ_max), with the same L at every step."""

    is_constant = True

    def __init__(self, L: float | None = None, error: float = 1e-6) -> None:
        super().__init__()
        self.first_L_unknown = L is None
        if L is not None:
            self.accept([Range(L * (1 - error), L * (1 + error))])

    def check(self, step: StepData, move: FittedMove) -> Finding | Range:
        """Return a finding if γ does not fit the constant L, else the range of L."""
        M, L = implied_M(move), self.L
        if self.first_L_unknown:
            L = Range(max(L.low, _min_sufficient_M(step, move).low), L.high)
        if max(M.low, L.low) <= min(M.high, L.high):
            return Range(max(M.low, L.low), min(M.high, L.high))
        is_long = M.high < L.low
        return self._finding(
            step, move, "the fixed step", "g / (gamma d_norm2) = L",
            *((M.high, L.low) if is_long else (M.low, L.high)),
            f"The step is too {'long' if is_long else 'short'} for L. If the solver "
            "has another L, give it as FixedStep(L).",
        )  # fmt: skip


class OpenLoopCheck(RuleCheck):
    """Checks that γ = min(2 / (t + 2), γ_max)."""

    needs_atoms = True
    _repeats = 0

    def check(self, step: StepData, move: FittedMove) -> Finding | Range:
        """Return a finding if γ is not min(2 / (t + 2), γ_max), else the range of L."""
        # A solver may or may not count the steps at which it repeats a row.
        t = min(max(round(2 / move.gamma - 2), step.t - self._repeats), step.t)
        low, high = (OpenLoop.at(t, limit) for limit in move.gamma_max)
        source = "the step min(2 / (t + 2), gamma_max)"
        return self._check_gamma(step, move, low, high, source)

    def skip_step(self, step: StepData | None) -> None:
        """Count the steps that repeat an iterate, which the solver's t may omit."""
        self._repeats += step is not None and step.is_repeat


class ArmijoCheck(RuleCheck):
    """Checks that γ is the first of γ_max, γ_max / 2, ... to lower f by γ g / 2."""

    def check(self, step: StepData, move: FittedMove) -> Finding | Range:
        """Return a finding if Armijo's halving cannot give γ, else the range of L.

        γ must lower f by γ g / 2. Unless it is γ_max, it must also be γ_max over a
        power of 2, and 2γ must fail that test.
        """
        M = implied_M(move)
        sufficient_M = _min_sufficient_M(step, move)
        source = "Dunn's rule"
        if sufficient_M.low > M.high:
            claim = "the least M with sufficient decrease <= g / (gamma d_norm2)"
            cause = "f falls by less than gamma g / 2."
            return self._finding(
                step, move, source, claim, sufficient_M.low, M.high, cause
            )
        if move.may_be_capped:
            return self.L
        (low, high), gamma = move.gamma_max, move.gamma
        if low == inf:  # there is nothing to halve
            return self._check_gamma(step, move, inf, inf, source)
        divisor = 2 ** ceil(log(low / (gamma + move.gamma_error), 2))
        if (gamma - move.gamma_error) * divisor > high:
            return self._check_gamma(step, move, low / divisor, high / divisor, source)
        if not _may_fail(step, move, 2 * (gamma + move.gamma_error), M.low / 2):
            return self._check_gamma(step, move, 2 * gamma, 2 * gamma, source)
        return self.L


class ExactSearchCheck(RuleCheck):
    """Checks that γ minimizes f along d, as well as values of f can tell."""

    def check(self, step: StepData, move: FittedMove) -> Finding | Range:
        """Return a finding if γ does not minimize f along d, else the range of L.

        The slope along d must vanish at x_{t+1}, or be negative with γ = γ_max.
        """
        slope = float(step.after.gradient @ move.d.flat())
        curvature = abs(slope + move.g) / move.gamma  # the slope's rate of change
        error = 2 * move.g_error + (8 * curvature * step.noise.of_value()) ** 0.5
        error += step.noise.curvature * step.error * move.d.norm2() ** 0.5
        # SciPy's bounded search stops within 1e-5 of the minimum, by default.
        gamma_tol = (
            1e-4 * move.gamma + 2e-5 * (move.update is not None) + move.gamma_error
        )
        error += 4 * curvature * gamma_tol
        is_at_end = move.gamma + gamma_tol >= move.gamma_max[0]
        if isnan(slope) or abs(slope) <= error or (slope < 0 and is_at_end):
            return self.L
        cause = "The step passes the minimum along d."
        if slope < 0:
            cause = (
                "The step ends before the minimum along d, and before gamma_max. The "
                "solver's own gamma_max may be too small."
            )
        claim = "the slope along d at x[t+1] = 0"
        return self._finding(step, move, "exact line-search", claim, slope, 0.0, cause)
