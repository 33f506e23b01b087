"""One run: it advances an algorithm, keeps its caches honest, and certifies its end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import nan

from fwref.algorithms import Step, Steps
from fwref.backend import ArrayLike
from fwref.errors import Failure
from fwref.objectives import Evaluation, Function
from fwref.solve.certificate import Certificate, Certifier
from fwref.solve.feasibility import feasible_point
from fwref.solve.problem import Problem
from fwref.solve.result import Result, State
from fwref.solve.rules import guarded_step
from fwref.solve.start import begin
from fwref.solve.watchdog import Watchdog
from fwref.vectors import Vector

_MOST_FALSE_ENDS = 30


@dataclass(slots=True)
class Taken:
    """A step, with what the run knows about it besides."""

    step: Step
    origin: Evaluation
    n_checks: int
    is_drop: bool  # whether it emptied an atom
    resets_L: bool  # whether the next step starts from a new estimate


class Run:
    """Where one call of `minimize` or `iterate` stands. The iterate is `f.here`.

    Apart from the constructor, its methods need ``backend.active()`` around them.
    """

    def __init__(self, problem: Problem, x0: ArrayLike | Result) -> None:
        self.problem = problem
        self.t, self._L, self._gamma = 0, nan, nan
        self._certifier, self._watchdog = Certifier(problem), Watchdog(problem)
        self._is_mid_update = False
        with problem.space.backend.active():
            self.active = begin(problem, x0)
            problem.tolerance.fit()
        self._epsilon, self._fresh_at = problem.tol, 0
        self._steps = self._resume()

    def _resume(self) -> Steps:
        p, active = self.problem, () if self.active is None else (self.active,)
        return p.method.algorithm(
            p.f, p.oracle, p.f.here.x, *active, self._step_size,
            self._L, self._epsilon, p.delta,
        )  # fmt: skip

    def advance(self) -> Taken | None:
        """Take a step, or return None at a certified end. It may raise `Failure`."""
        if self.t - self._fresh_at >= self.problem.space.refresh_every:
            self._refresh()
        if self._watchdog.is_wavering and self._is_at_floor():
            raise Failure("stalled", "the gap is lost in its rounding")
        false_ends = 0
        while (step := next(self._steps, None)) is None:
            if self.certify().is_within(self.problem.tol):
                return None
            self._try_harder(false_ends := false_ends + 1)
        return self._arrive(step)

    def _step_size(
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> tuple[float, float]:
        self._watchdog.before_step(self.t, f.here.value, g)
        drops = self.active is not None
        answer = guarded_step(self.problem.rule, f, d, x, g, L, gamma_max, drops)
        self._is_mid_update = True
        return answer

    def _arrive(self, step: Step) -> Taken:
        f, active = self.problem.f, self.active
        line, point, is_drop = f.line, f.at(step.x), False
        assert line is not None
        if not self._is_mid_update:  # the method took this step without the rule
            self._watchdog.before_step(self.t, f.here.value, step.g)
        if active is not None:
            if is_drop := line.ends_at(step.x):
                # x + γd leaves a trace of the atom that has just been removed.
                point = point.moved_to(active.point(step.x))
            active.make_room()
        n_checks = line.n_checks
        better_L = self._watchdog.after_step(self.t, line, step, point)
        self._L, self._gamma = step.L if better_L is None else better_L, step.gamma
        f.stand_at(point)
        self.t, self._is_mid_update = self.t + 1, False
        if is_drop or better_L is not None:
            self._steps = self._resume()
        return Taken(step, line.origin, n_checks, is_drop, better_L is not None)

    def _refresh(self) -> None:
        """Compute x from its atoms, and everything else from x."""
        if self._fresh_at == self.t:
            return
        f, oracle, space = self.problem.f, self.problem.oracle, self.problem.space
        x = f.here.x
        if self.active is not None:
            self.active.normalize()
            x = self.active.point(x)
        elif self.problem.method.drifts:
            x = oracle.pulled_in(x)
        if x is not f.here.x or space.operator is not None:
            f.stand_at(f.finite_at(space.afresh(x)))
            self._steps = self._resume()
        self._fresh_at = self.t

    def _try_harder(self, false_ends: int) -> None:
        """Go on after the algorithm stopped at a point that failed its certificate."""
        if false_ends > _MOST_FALSE_ENDS:
            raise Failure("stalled", "the method finds no direction of descent")
        if false_ends > 1:
            self._epsilon /= 2
        self.problem.oracle.try_harder()
        self._steps = self._resume()

    def certify(self) -> Certificate:
        """Return the gap of x, from no cache."""
        f, oracle = self.problem.f, self.problem.oracle
        f.stand_at(f.here)  # which ends any search that was broken off
        if self._is_mid_update and self.active and not self.active.gives(f.here.x):
            self.active.replace(oracle.decompose(f.here.x, f.here.gradient))
        self._is_mid_update = False
        self._refresh()
        certificate = self._certifier.certify(f.here, is_start=self.t == 0)
        if certificate.is_within(self.problem.tol):
            x = feasible_point(f.here, oracle)
            if x is not f.here.x:
                f.stand_at(f.finite_at(x))
                self._steps = self._resume()
                return self._certifier.certify(f.here, is_start=False)
        return certificate

    def _is_at_floor(self) -> bool:
        """Whether going on is pointless, for a run that may settle for the floor."""
        tol = self.problem.tol
        if not self.problem.tolerance.is_default or self.certify().is_within(tol):
            return False
        gap, rounding = self._floor()
        return rounding > tol and gap <= 2 * rounding

    def _floor(self) -> Certificate:
        blur = None if self.active is None else self.active.sizes()
        return self._certifier.floor(self.problem.f.here, blur)

    def settle_for_floor(self) -> None:
        """After a stall, let a default tolerance give way if rounding is the cause."""
        tolerance = self.problem.tolerance
        if tolerance.is_default and not self.certify().is_within(tolerance.value):
            tolerance.give_way(*self._floor())

    def state(self) -> State:
        """The current iterate, for the user."""
        here, space = self.problem.f.here, self.problem.space
        later = partial(self._gap_later, here)
        gap: float | Callable[[], float] = later
        if self.problem.oracle.is_exact:
            gap = self.problem.gap(here)
        return State(self.t, space.export(here.x), here.value, self._gamma, gap)

    def _gap_later(self, point: Evaluation) -> float:
        with self.problem.space.backend.active():
            return self.problem.gap(point)
