"""A trace and what is known about its problem, as the rules see them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fwref.algorithms.backtracking import Backtracking
from fwref.checks.intervals import Interval, maximum
from fwref.checks.precision import DTYPES, guess_dtype, printing_errors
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
# The rounding allowed, in units in the last place: for f, a long sum, of its largest
# value so far; for the other columns, which take a few operations, of each number.
_ULPS_OF_F, _ULPS = 64, 16
# L₋₁ is a finite difference over a step of 1e-3, which magnifies rounding.
ULPS_OF_FIRST_ESTIMATE = 10_000


class Skip(Exception):
    """Raised by a rule that does not apply, or lacks a column or a constant."""


class Missing(Skip):
    """Raised by a rule that could be checked if the user supplied `what`."""

    def __init__(self, what: str) -> None:
        super().__init__(f"needs {what}")
        self.what = what


class Claim(NamedTuple):
    """An inequality left ≤ right that must hold on the rows marked by `where`.

    Each side is a number, an array or an `Interval`, with an entry for each step of a
    trace. For the report, `source` cites the paper, `text` spells the inequality out,
    and `cause` is a likely reason for its failure.
    """

    source: str
    text: str
    left: Any
    right: Any
    where: Any = True
    cause: str = ""

    def is_broken(self) -> np.ndarray:
        """Mark the rows on which the inequality fails by more than rounding."""
        left, right = maximum(self.left, -np.inf), maximum(self.right, -np.inf)
        return np.asarray((left.low > right.high) & self.where)


class GoodSteps(NamedTuple):
    """Masks of the steps that are good despite any rounding, and that may be good."""

    surely: np.ndarray
    possibly: np.ndarray


def equality(
    source: str, names: tuple[str, str], a: Any, b: Any, **options: Any
) -> Iterator[Claim]:
    """Yield a ≤ b and b ≤ a, which together claim that two quantities are equal."""
    yield Claim(source, " <= ".join(names), a, b, **options)
    yield Claim(source, " <= ".join(names[::-1]), b, a, **options)


Rule = Callable[["Evidence"], Iterator[Claim]]


class Evidence:
    """A trace together with the known constants of its problem.

    ``evidence[name]`` is a constant, or a column, which is an `Interval` if it holds
    real numbers. It raises `Skip` if there is neither.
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
        dtype = self.constants.get("dtype") or guess_dtype(trace, errors)
        self.eps = float(np.finfo(dtype).eps)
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
        """Return the rounding error allowed in each entry of a column."""
        size = np.abs(np.nan_to_num(self.trace[name], posinf=0, neginf=0))
        if name != "f":
            return _ULPS * self.eps * size
        usual = _ULPS_OF_F * self.eps * np.maximum.accumulate(size)
        return np.maximum(usual, self.f_rounding)

    def __contains__(self, name: str) -> bool:
        is_exact = name in _EXACT_COLUMNS and name in self.trace.columns
        return is_exact or name in self.constants or name in self.columns

    def __getitem__(self, name: str) -> Any:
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

    def is_above_rounding(self, decrease: np.ndarray) -> np.ndarray:
        """Mark the rows where this decrease of f is far above its rounding error."""
        size = np.fmax.accumulate(abs(self["f"].value)) if "f" in self else 0.0
        return decrease > 32 * np.maximum(32 * self.eps * size, self.f_rounding)

    def f_next(self) -> tuple[Interval, np.ndarray]:
        """Return f at the end of each step, and a mask of where it is known."""
        f, known = self["f"], self.is_followed.copy()
        final_f = float(self.trace.settings.get("final_f", np.nan))
        known[-1] = not np.isnan(final_f)
        error = np.append(f.high[1:] - f.value[1:], f.high[-1] - f.value[-1])
        return Interval.around(np.append(f.value[1:], final_f), error), known

    def good_steps(self) -> GoodSteps:
        """Mark the steps that surely, and that possibly, have γ ≥ 1 or γ < γ_max.

        The paper calls these good steps, and states its rates in their number.
        """
        gamma, gamma_max = self["gamma"], self["gamma_max"]
        # A printed γ_max of 1 is taken to be 1.
        gamma_max_low = np.where(gamma_max.value >= 1, gamma_max.value, gamma_max.low)
        surely = is_good_step(gamma.high, gamma_max_low)
        return GoodSteps(surely, is_good_step(gamma.value, gamma_max.value))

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
