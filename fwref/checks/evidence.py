"""A trace and what is known about its problem, as the rules see them."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fwref.algorithms.backtracking import Backtracking
from fwref.checks.claims import Claim, Missing, Skip
from fwref.checks.intervals import Interval
from fwref.checks.precision import DTYPES, guess_dtype, printing_errors
from fwref.checks.tolerances import ULPS_OF_FIRST_ESTIMATE, ULPS_OF_FORMULA, ULPS_OF_SUM
from fwref.engine.errors import check_choice, check_count, check_number
from fwref.engine.solve.methods import STEP_RULES, describe_step_rule
from fwref.engine.solve.trace import TraceLike, as_trace, is_good_step
from fwref.variants.step_rules import FixedStep

PAPER_METHODS = "fw", "away", "pairwise", "mp"
CHECKED_METHODS = (*PAPER_METHODS, "blended")
STEP_NAMES = (*STEP_RULES, "custom", "any")
RANGES = {
    "eta": "(0, 1]",
    "tau": "(1, inf)",
    "delta": "(0, 1]",
    "first_lipschitz": "(0, inf)",
    "L": "[0, inf)",
    "mu": "[0, inf)",
    "diameter": "(0, inf)",
    "width": "(0, inf)",
    "level_radius": "(0, inf)",
    "f_star": "(-inf, inf)",
}
CONSTANTS = (*RANGES, "method", "convex", "n_atoms", "dtype", "step")
_EXACT_COLUMNS = "n_checks", "kind", "n_active"
_DEFAULTS = {"eta": 0.9, "tau": 2.0, "delta": 1.0}
# A decrease of f is visible if it is this many times the noise in f. That noise is
# taken to be as many ulps, half of the most that a long sum may err.
_VISIBLE = ULPS_OF_SUM // 2


class GoodSteps(NamedTuple):
    """Masks of the steps that are good despite any rounding, and that may be good."""

    surely: np.ndarray
    possibly: np.ndarray


Rule = Callable[["Evidence"], Iterator[Claim]]


class Evidence:
    """A trace together with the known constants of its problem.

    ``evidence[name]`` is a constant, or a column, which is an `Interval` if it holds
    real numbers. It raises `Missing` if there is neither. The columns "f_next" and
    "previous_lipschitz" come from the neighbouring rows.
    """

    def __init__(self, trace: TraceLike, constants: dict[str, Any]) -> None:
        self.trace = trace = as_trace(trace)
        own = {key: trace.settings[key] for key in CONSTANTS if key in trace.settings}
        if own.get("method") not in PAPER_METHODS:
            own.pop("method", None)
        given = {key: value for key, value in constants.items() if value is not None}
        rule = given.pop("step", None)
        self.fixed_lipschitz = rule.lipschitz if isinstance(rule, FixedStep) else None
        own |= _constants_of(rule)
        self.constants = _checked(_DEFAULTS | self._inferred_method() | own | given)
        if self.constants.get("method") not in PAPER_METHODS:
            self.constants.pop("method", None)  # the paper's theorems do not cover it
        if self.constants.get("step") == "any":
            self.constants["step"] = "custom"
        if self.constants.get("step") == "beck":
            self.constants |= {"step": "backtracking", "eta": 1.0}
        self.step: str = self.constants.get("step", "backtracking")

        self.printing_errors = errors = printing_errors(trace)
        self.dtype = self.constants.get("dtype") or guess_dtype(trace, errors)
        self.eps = float(np.finfo(self.dtype).eps)
        self.f_rounding = float(trace.settings.get("f_rounding", 0.0))  # as measured
        self.columns = {
            name: Interval.around(trace[name], error + self._rounding(name))
            for name, error in errors.items()
            if not np.isnan(trace[name]).all()
        }
        self.t = trace["t"] if "t" in trace.columns else np.arange(len(trace))
        # Whether each row is followed by the next step's. A file may omit steps.
        self.is_followed = np.append(np.diff(self.t) == 1, False)[: len(trace)]

    def _inferred_method(self) -> dict[str, str]:
        """Return the method as a constant, if the trace's columns give it away."""
        trace = self.trace
        kinds = set(trace["kind"]) if "kind" in trace.columns else set()
        for method in "away", "pairwise", "mp":
            if method in kinds:
                return {"method": method}
        if "gamma_max" in trace.columns and np.isinf(trace["gamma_max"]).all():
            return {"method": "mp"}
        return {}

    def _rounding(self, name: str) -> np.ndarray:
        """Return the rounding error allowed in each entry of a column.

        f is a long sum, which errs in proportion to its largest value so far. The other
        columns take a few operations.
        """
        size = np.abs(np.nan_to_num(self.trace[name], posinf=0, neginf=0))
        if name != "f":
            return ULPS_OF_FORMULA * self.eps * size
        usual = ULPS_OF_SUM * self.eps * np.maximum.accumulate(size)
        return np.maximum(usual, self.f_rounding)

    def __contains__(self, name: str) -> bool:
        is_exact = name in _EXACT_COLUMNS and name in self.trace.columns
        return is_exact or name in self.constants or name in self.columns

    def __getitem__(self, name: str) -> Any:
        if name in _DERIVED:
            return _DERIVED[name](self)
        if name not in self:
            raise Missing(name if name in CONSTANTS else f"the column {name}")
        if name in self.constants:
            return self.constants[name]
        return self.columns[name] if name in self.columns else self.trace[name]

    def numberings(self) -> list[np.ndarray]:
        """Return the possible step numbers of the rows, counted from 0.

        A trace whose first t is above 1 may have counted from 0 or from 1.
        """
        first = self.t[0] if self.t.size else 0
        if first < 1:
            return [self.t]
        return [self.t - 1] if first == 1 else [self.t, self.t - 1]

    def largest(self, *names: str) -> np.ndarray:
        """Return the largest finite size that these columns show up to each row.

        The rounding errors of sums and differences scale with it.
        """
        sizes = [abs(self[name].value) for name in names if name in self]
        sizes = np.nan_to_num([0 * self.t, *sizes], posinf=0).max(axis=0)
        return np.maximum.accumulate(sizes)

    @cached_property
    def visible_decrease(self) -> np.ndarray:
        """For each row, the least decrease of f that is far above its rounding."""
        noise = _VISIBLE * self.eps * self.largest("f")
        return _VISIBLE * np.maximum(noise, self.f_rounding)

    def next_f(self) -> Interval:
        """Return f at the next row, even across omitted steps, or else the final f."""
        f, final_f = self["f"], float(self.trace.settings.get("final_f", np.nan))
        error = np.nan_to_num(np.append(f.error[1:], f.error[-1]))
        return Interval.around(np.append(f.value[1:], final_f), error)

    def good_steps(self) -> GoodSteps:
        """Mark the steps that surely, and that possibly, have γ ≥ 1 or γ < γ_max.

        The paper calls these good steps, and states its rates in their number.
        """
        gamma, gamma_max = self["gamma"], self["gamma_max"]
        # A printed γ_max of 1 is taken to be 1.
        gamma_max_low = np.where(gamma_max.value >= 1, gamma_max.value, gamma_max.low)
        surely = is_good_step(gamma.high, gamma_max_low)
        return GoodSteps(surely, is_good_step(gamma.value, gamma_max.value))

    def require(self, *names: str) -> None:
        """Skip a rule that lacks one of these, and name the first that is missing."""
        for name in names:
            self[name]

    def require_every_step(self) -> None:
        """Skip a rule that sums over the steps, unless they are all there."""
        if self.t[0] > 1 or not self.is_followed[:-1].all():
            raise Skip("needs every step from the first")

    def require_step_rule(self, *names: str) -> None:
        """Skip a rule that is not about the run's step rule."""
        if self.step not in names:
            raise Skip(f"does not apply to the step rule {self.step}")

    def require_descent(self) -> None:
        """Skip a rule unless the step rule keeps f from rising."""
        if self.step in ("open_loop", "custom"):
            raise Skip("this step rule does not promise it")

    def require_convex(self) -> None:
        """Skip a rule unless f is known to be convex."""
        if not self.constants.get("convex", self.constants.get("mu", 0) > 0):
            raise Skip("needs convex")


def _f_next(run: Evidence) -> Interval:
    """Return f at the end of each step, or NaN where the trace does not show it."""
    return run.next_f().where(np.append(run.is_followed[:-1], True))


def _previous_lipschitz(run: Evidence) -> Interval:
    """Return the Lipschitz estimate L from which each step's search started.

    It is NaN unless the trace holds the previous step, and the solver did not restart
    in between.
    """
    first_L = run.constants.get("first_lipschitz", np.nan)
    L = run["lipschitz"].map(lambda L: np.append(first_L, L[:-1]))
    L.low[0] *= 1 - ULPS_OF_FIRST_ESTIMATE * run.eps
    L.high[0] *= 1 + ULPS_OF_FIRST_ESTIMATE * run.eps
    restarts = str(run.trace.settings.get("restarts", "")).split()
    is_restart = np.isin(run.t, [int(t.removeprefix("t")) for t in restarts])
    return L.where(np.append(run.t[0] <= 1, run.is_followed[:-1]) & ~is_restart)


_DERIVED = {"f_next": _f_next, "previous_lipschitz": _previous_lipschitz}


def _constants_of(rule: Any) -> dict[str, Any]:
    """Return the name and the constants of the step rule given as `step`."""
    if rule is None:
        return {}
    if isinstance(rule, type) or not callable(rule):
        return {"step": rule}
    if isinstance(rule, Backtracking | FixedStep):
        described = describe_step_rule(rule).items()
        return {k: v for k, v in described if k in CONSTANTS and v is not None}
    return {"step": "custom"}


def _checked(constants: dict[str, Any]) -> dict[str, Any]:
    """Validate the constants that a user gave to `check`, and return them."""
    choices = {"method": CHECKED_METHODS, "step": STEP_NAMES, "dtype": DTYPES}
    for name, value in constants.items():
        check_choice("a constant's name", name, CONSTANTS)
        if name in RANGES:
            constants[name] = check_number(name, value, RANGES[name])
        elif name in choices:
            check_choice(name, value, choices[name])
        elif name == "n_atoms":
            constants[name] = check_count(name, value, 1)
    return constants
