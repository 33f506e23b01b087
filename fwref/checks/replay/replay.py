"""Go through the iterates, and keep the hypotheses about the start that still hold."""

from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from fwref.algorithms.backtracking import first_estimate
from fwref.checks.precision import NumberFormat
from fwref.checks.replay.geometry import Atom, distance_outside, is_atom
from fwref.checks.replay.hypothesis import Hypothesis
from fwref.checks.replay.known_rules import rule_check_for
from fwref.checks.replay.printed import PrintedTrace
from fwref.checks.replay.problem import HostProblem
from fwref.checks.replay.step_data import ErrorBounds, Point, StepData
from fwref.checks.replay.weights import WeightBounds
from fwref.checks.report import Finding
from fwref.checks.tolerances import FAR, MARGIN, TINY
from fwref.engine.domains.capabilities import CoordinateSupport
from fwref.engine.solve.method import Method
from fwref.engine.vectors import Entries, Vector
from fwref.engine.vectors.atoms import Atoms, CoordinateAtoms, DenseAtoms


class Replay:
    """The state of one call of `check_run`. It holds two iterates at a time."""

    def __init__(
        self,
        problem: HostProblem,
        printing: NumberFormat,
        x0: np.ndarray,
        method: Method,
        step: Any,
        delta: float,
        printed: PrintedTrace | None,
    ) -> None:
        """Start at x_0, with one `Hypothesis` for each possible first active set.

        `printing` is the precision of the iterates, `step` the declared step rule, and
        `printed` the solver's own trace, if there is one.
        """
        self._problem, self._printing, self._printed = problem, printing, printed
        self.t, self._point = 0, Point(problem, x0, printing)
        if not (point := self._point).is_finite:
            raise ValueError("f or its gradient is not finite at row 0 of iterates")
        self.noise = ErrorBounds(max(printing.eps, problem.backend.eps), printing)
        self.noise.record(point, point.lmo_atom)
        self._previous_atom: Vector | None = None
        self._x0 = self._last_x = x0
        self.doubt_about_stop = ""  # why `tol` is neither confirmed nor refuted
        if point.gap > 0:
            # The error bounds need a first estimate of the curvature of f.
            problem.f.set_iterate(point.evaluation)
            L = first_estimate(problem.f, point.direction, point.vector, TINY, 1.0)
            self.noise.record_curvature(L)
        self.starts_at_floor = point.gap <= FAR * self.noise.of_tie(point)
        # The first finding about a step size. Any other finding ends the replay.
        self._step_finding: Finding | None = None
        # What refuted the hypothesis that x_0 serves as an atom, if the other held.
        self.finding_if_atom: Finding | None = None
        self.is_feasibility_open = False
        self._finding = self._infeasible(self._point, 0)
        self.hypotheses = [
            Hypothesis(method, delta, rule_check_for(step, problem), weights, printed)
            for weights in (self._initial_weights() if method.active_set else [None])
        ]

    @property
    def findings(self) -> list[Finding]:
        """The findings so far, earliest first."""
        return [each for each in (self._step_finding, self._finding) if each]

    def _initial_weights(self) -> list[WeightBounds | None]:
        """Return the possible active sets at x_0.

        A start that is no atom may be split into atoms, or serve as one itself.
        """
        problem, point, oracle = self._problem, self._point, self._problem.oracle
        atoms: Atoms = DenseAtoms(problem.space)
        coordinates = oracle.offers(CoordinateSupport)
        if coordinates is not None:  # its atoms have a leaner store
            atoms = CoordinateAtoms(problem.space, [])
        error = self.noise.of_point(point)
        if (vertex := is_atom(problem, point.x, MARGIN * error)) is not None:
            start = Atom(vertex, 0.0 if problem.is_polytope else MARGIN * error)
            return [WeightBounds(problem, atoms, [(start, 1.0)])]
        errors = self.noise.of_entries(point.x)
        shrunk_x = np.sign(point.x) * np.maximum(abs(point.x) - errors, 0)
        known = coordinates.least_weights(shrunk_x) if coordinates else {}
        decomposition = [
            (Atom(Vector(problem.space, Entries({j: value}))), weight)
            for (j, value), weight in known.items()
        ]
        x0_as_atom = [(Atom(point.vector, error), 1.0)]
        return [
            WeightBounds(problem, atoms, decomposition),
            WeightBounds(problem, DenseAtoms(problem.space), x0_as_atom),
        ]

    def advance(self, x: np.ndarray) -> None:
        """Check the step to the next iterate x, unless the replay has lost track."""
        if self._finding is None:
            point, after = self._point, Point(self._problem, x, self._printing)
            self._finding = self._step_to(after)
            self._previous_atom = point.lmo_atom if point.is_finite else None
            self._point = after
            if after.is_finite:
                self.noise.record(after, after.lmo_atom)
        self.t, self._last_x = self.t + 1, x

    def _step_to(self, after: Point) -> Finding | None:
        """Check the step to a point, and its feasibility; return any finding."""
        finding = None
        if not self._point.is_finite:
            for hypothesis in self.hypotheses:
                hypothesis.skip_undefined()
        else:
            finding = self._follow(self._point, after)
        self.noise.add_drift(self.hypotheses[0].weight_factor)
        # Feasibility is costly, so it is always tested only when t + 1 is a power of 2.
        is_due = not self.t & (self.t + 1)
        if finding is None and (is_due or not self.hypotheses[0].is_sure_inside):
            finding = self._infeasible(after, self.t + 1, is_routine=not is_due)
        if finding is None and not after.is_finite and not after.error:
            claim, value = "f[t+1] and its gradient < inf", after.value
            return Finding(
                "finite numbers", "Algorithm 2, line 5", self.t, claim,
                after.grad_norm if isfinite(value) else value, np.inf,
                cause="The step ends where f or its gradient is not finite.",
            )  # fmt: skip
        return finding

    def _follow(self, here: Point, after: Point) -> Finding | None:
        """Drop the hypotheses that a step refutes; return a finding if none is left."""
        problem, noise, t = self._problem, self.noise, self.t
        problem.f.set_iterate(here.evaluation)
        while True:
            step = StepData(problem, noise, t, here, after, self._previous_atom)
            findings = [self._printed.against_point(step) if self._printed else None]
            if findings[0] is None:
                findings = [hypothesis.follow(step) for hypothesis in self.hypotheses]
                pairs = zip(self.hypotheses, findings, strict=True)
                if surviving := [each for each, found in pairs if found is None]:
                    self.finding_if_atom = self.finding_if_atom or findings[-1]
                    self.hypotheses = self._likeliest(surviving)
                    return None
            # Before an alarm, measure the noise that the error bounds only estimate.
            if noise.widen(problem, here):
                continue
            # A step of the wrong size still tells the weights, so the replay goes on.
            rule_name = self.hypotheses[0].rule_name
            found = [each for each in findings if each and each.rule == rule_name]
            if not found:
                return findings[0]
            self._step_finding = found[0]
            for hypothesis in self.hypotheses:
                hypothesis.accept_any_step()

    def _likeliest(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Keep only the hypothesis that x_0 is an atom, if a step shows it to be.

        That hypothesis is the last. With δ = 1, it wins if it explains the step as one
        that takes weight from x_0, and the first could not identify the step.
        """
        move = hypotheses[-1].last_move
        update = move.update if move else None
        if hypotheses[0].last_move or not (update and update.removed):
            return hypotheses
        is_from_start = np.array_equal(update.v.vector.flat(), self._x0)
        is_atom_start = is_from_start and hypotheses[1].delta == 1
        return hypotheses[1:] if is_atom_start else hypotheses

    def _infeasible(
        self, point: Point, t: int, is_routine: bool = False
    ) -> Finding | None:
        """Return a finding if iterate t lies outside the set by more than rounding.

        `is_routine` marks a test to skip unless the set has an exact test of its own.
        """
        problem, error = self._problem, 2 * self.noise.of_point(point)
        # Steps within a known γ_max keep x in the set. A set without a test of its own
        # takes many calls of its LMO to confirm that, so it is asked only if in doubt.
        is_implied = t > 0 and self.hypotheses[0].counts["largest step"] == t
        if problem.span or (not problem.is_exact and (is_routine or is_implied)):
            return None
        distance = distance_outside(problem, point.x, error, self.noise.scale)
        self.is_feasibility_open |= distance is None
        if not distance:
            return None
        cause = "The start is not in the set: is the solver's set the same?"
        if t:
            cause = "The run has left the set: a step was longer than gamma_max."
        return Finding(
            "feasibility", "Algorithm 1, lines 1 and 3", max(t - 1, 0),
            f"the distance from x[{t}] to the set <= its rounding", distance, error,
            cause=cause,
        )  # fmt: skip

    def conclude(self, tol: float | None) -> list[Finding]:
        """Return the run's findings, with one more if its last gap exceeds `tol`."""
        last = self._point
        if self._finding is None:
            stalls = [hypothesis.stalls.at_end() for hypothesis in self.hypotheses]
            self._finding = stalls[0] if all(stalls) else self._infeasible(last, self.t)
        else:
            last = Point(self._problem, self._last_x, self._printing)
        findings = self.findings
        if findings and (first := findings[0]).t == 0:
            findings[0] = replace(first, cause=f"{first.cause} {self._row_0_hint()}")
        return findings if tol is None else findings + self._early_stop(last, tol)

    def _early_stop(self, last: Point, tol: float) -> list[Finding]:
        """Return a finding if the last gap exceeds `tol` by more than rounding."""
        if not last.is_finite:
            self.doubt_about_stop = "f is not finite at the last iterate as given"
            return []
        noise = self.noise
        noise.record(last, last.lmo_atom)
        while last.gap > tol + noise.of_tie(last):
            if not noise.widen(self._problem, last):
                cause = (
                    "The solver stopped too early. It may have reached its limit of "
                    "steps, as with a faulty line search. Or its test may use another "
                    "slope than g, or a relative gap, or the change of f or x; or it "
                    "returns another iterate than the one it tested."
                )
                return [Finding(
                    "stop", "Algorithm 1, line 5", self.t,
                    "the gap of the last iterate <= tol", last.gap, tol, cause=cause,
                )]  # fmt: skip
        if last.gap > tol:
            self.doubt_about_stop = (
                f"the last gap is {last.gap:.2g}, above tol, but rounding to "
                f"{noise.printing} may explain that. If the solver is more precise, "
                "print all digits and give its dtype"
            )
        return []

    def _row_0_hint(self) -> str:
        """Return how row 0 may fail to be x_0, which explains a finding at t = 0."""
        if self.t > 1 and np.array_equal(self._x0, self._last_x):
            return (
                "Row 0 equals the last row. If the solver updates x in place, the rows "
                "alias one array: record x.copy()."
            )
        return "Is row 0 really x_0? A callback often starts at x_1."
