"""One run: it takes a method's steps, undoes their drift, and certifies the end."""

from dataclasses import dataclass
from math import ceil, copysign, inf, nan

from fwref.algorithms import Step
from fwref.engine.backend import ArrayLike
from fwref.engine.deadline import in_time
from fwref.engine.domains.atom_record import AtomRecord
from fwref.engine.domains.oracle import Weighted
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation
from fwref.engine.objectives.smoothness import NotSmooth
from fwref.engine.solve.certificate import Certifier
from fwref.engine.solve.feasibility import (
    DRIFT,
    feasible_point,
    within_bounds,
    without_drift,
)
from fwref.engine.solve.lazy_values import LazyValues
from fwref.engine.solve.problem import Problem, begin, first_active_set
from fwref.engine.solve.result import Result, State
from fwref.engine.solve.stepper import Stepper, Watchdog
from fwref.engine.solve.stopping import Finding
from fwref.engine.solve.supervisor import Supervisor
from fwref.engine.vectors import inner
from fwref.engine.vectors.atoms import ULPS_OF_MIXTURE

# Each restart halves ε, so after this many it is a billionth of the tolerance.
_MOST_RESTARTS = 30
# Moving x by this many units of its last place leaves it feasible, even in float32.
_MOST_ULPS = 32
# A random f can end a run in any of these ways.
_MAY_BE_ROUGH = "stalled", "step_failed", "bad_gradient"


@dataclass(slots=True)
class Taken:
    """A step, with what the run knows about it besides."""

    step: Step
    origin: Evaluation | None  # None if nobody has evaluated f there
    n_checks: int
    is_drop: bool  # whether it took all the weight from an atom
    resets_L: bool  # whether the next step starts from a new estimate


class Run:
    """The state of one call of `minimize` or `iterate`. The iterate is `f.here`.

    Apart from the constructor, its methods need ``backend.active()`` around them.
    """

    def __init__(self, problem: Problem, x0: ArrayLike | Result) -> None:
        self.problem = problem
        self.t, self._gamma, self._refreshed_at = 0, nan, 0
        self._certifier, self._watchdog = Certifier(problem), Watchdog(problem)
        self._lazy_values: LazyValues | None = None
        with problem.space.backend.active():
            self.active = begin(problem, x0)
            self._record = self._start_record()
            self._stepper = Stepper(problem, self.active)
            is_own = not problem.method._stays_feasible
            self._supervisor = Supervisor(problem) if is_own else None

    def _start_record(self) -> AtomRecord | None:
        """Record the atoms of the start and of the LMO, if they must vouch for x."""
        active, oracle = self.active, self.problem.oracle
        if active is None or (record := oracle.start_record()) is None:
            return None
        for slot in active.atoms.slots():
            record.add(active.atoms.atom(slot))
        if oracle.last is not None:
            record.add(oracle.last[1].atom)
        return record

    def advance(self) -> Taken | None:
        """Take a step, or return None at a certified end. It may raise `Failure`."""
        if self.problem.method._is_stochastic:
            return self._advance_without_f()
        if self.t - self._refreshed_at >= self.problem.space.refresh_every:
            self._refresh()
        progress = self._watchdog.progress
        self._watchdog.before_step(self.t, self.problem.f.here.value)
        if (
            progress.since_clear
            and progress.is_wavering()
            and self._is_gap_only_rounding()
        ):
            raise Failure("stalled", "the gap is lost in its rounding")
        supervisor = self._supervisor
        step = self._next_own_step(supervisor) if supervisor else self._next_step()
        return None if step is None else self._accept_step(step)

    def _next_own_step(self, supervisor: Supervisor) -> Step | None:
        """Return the next step of a user's method, or None if x is within `tol`."""
        if self.t >= supervisor.gap_is_due_at:
            if self._is_solved():
                return None
            supervisor.postpone(self.t)
        try:
            step = self._next_step()
        except Failure as failure:  # at a minimizer, no step rule finds a step
            if failure.status == "step_failed" and self._is_solved():
                return None
            raise
        if step and supervisor.suspects_the_end(self.t, step) and self._is_solved():
            return None
        return step

    def _is_solved(self, is_likely: bool = False) -> bool:
        """Return whether x is certified. Unless that `is_likely`, ask the LMO first."""
        problem, tol = self.problem, self.problem.tol
        is_likely = is_likely or problem.gap(problem.f.here) <= tol
        return is_likely and self.certify().is_within(tol)

    def _is_solved_if_rounded_downhill(self) -> bool:
        """Round x toward a lower f, and keep that if the verifier then accepts it.

        A point on a curved boundary lies a rounding error inside or outside it. Where
        the gradient is huge, the side that it falls on decides the gap.
        """
        f, oracle, tol = self.problem.f, self.problem.oracle, self.problem.tol
        if oracle.span or oracle.basis == "lmo" or self.problem.gap(f.here) > tol:
            return False
        found, here = self.certify(), f.here
        ulp = f.eps * inner(here.gradient(), here.x)
        if (
            not 0
            < (needed := found.gap + found.rounding - tol)
            <= _MOST_ULPS * abs(ulp)
        ):
            return False
        factor = 1 - f.eps * copysign(ceil(needed / abs(ulp)) + 2, ulp)
        if f.is_finite(y := within_bounds(factor * here.x, oracle)):
            found = self._certifier.certify(point := f.at(y), None, is_start=False)
            if found.is_within(tol) and oracle.contains(y, oracle.rtol):
                f.set_iterate(point)
        return f.here is not here

    def _advance_without_f(self) -> Taken | None:
        """Take a step without evaluating f, and so without watching for a stall."""
        f = self.problem.f
        if (step := self._next_step()) is None:
            return None
        origin = f.here if f.knows(f.iterate) else None
        f.move_to(step.x)
        self.t, self._gamma = self.t + 1, step.gamma
        return Taken(step, origin, n_checks=0, is_drop=False, resets_L=False)

    def _next_step(self) -> Step | None:
        """Return the method's next step, starting it again if it ends uncertified."""
        restarts = 0
        while (step := in_time(self._stepper.next_step)) is None:
            # An approximate LMO often ends a method too soon, which is cheap to see.
            if self._is_solved(is_likely=self.problem.oracle.has_free_gap):
                return None
            if not restarts and self._is_solved_if_rounded_downhill():
                return None
            if (restarts := restarts + 1) > _MOST_RESTARTS:
                raise Failure("stalled", "the method finds no direction of descent")
            self.problem.oracle.try_harder()
            self._stepper.restart(is_stricter=restarts > 1)
        if self._lazy_values is not None:
            self._lazy_values.release_evaluation()
            self._lazy_values = None
        return step

    def _accept_step(self, step: Step) -> Taken:
        """Have the watchdog check a step, and make the step's end the iterate."""
        f, active, line = self.problem.f, self.active, self.problem.f.line
        if line is not None:
            point = reached = f.finite_at(step.x)
            is_drop = active is not None and line.ends_at(step.x)
            if active is not None and is_drop:
                # x + γd leaves a trace of the atom that has just been removed.
                point = point.moved_to(active.point(step.x))
            checked_step = step
        else:  # the method has chosen γ without the step rule
            is_drop = active is not None and step.gamma == step.gamma_max
            is_drop = is_drop and not f.knows(step.x)
            point = reached = f.finite_at(
                active.point(step.x) if active and is_drop else step.x
            )
            # The watchdog gets it as a whole step along the line to the new point.
            line = f.line_to(point)
            g = step.gamma * step.g
            checked_step = Step(step.kind, line.d, g, 1.0, 1.0, step.L, point.x)
        if active is not None:
            active.make_room(self._record)
        n_checks = line.n_checks
        if not self._stepper.has_same_L:
            self._watchdog.forget_L()
        better_L = self._watchdog.after_step(self.t, line, checked_step, point, step)
        if better_L is not None:
            self._stepper.correct_L(better_L)
        f.set_iterate(point)
        if reached is not point:  # for a method that goes on from its own x
            f.remember(reached)
        self.t, self._gamma, self._stepper.is_mid_update = self.t + 1, step.gamma, False
        return Taken(step, line.origin, n_checks, is_drop, better_L is not None)

    def _refresh(self, retracts: bool = True) -> None:
        """Undo rounding drift: recompute x from its atoms, then A x and f from x."""
        if self._refreshed_at == self.t:
            return
        f, space, x = self.problem.f, self.problem.space, self.problem.f.here.x
        if self.active is not None:
            is_trusted = self.problem.method._stays_feasible
            if not (is_trusted or self.active.gives(x, space.backend.eps ** (1 / 3))):
                raise Failure(
                    "infeasible",
                    "the active set does not give x: the method must update S by the "
                    "same step as x, and γ must be at most γ_max",
                )
            self.active.normalize()
            x = self.active.point(x)
        elif retracts:
            x = without_drift(x, self.problem.oracle)
        if x is not f.here.x or space.operator is not None:
            f.set_iterate(f.finite_at(space.afresh(x)))
        self._refreshed_at = self.t

    def certify(self) -> Finding:
        """Return the verifier's finding on x.

        If the gap is within `tol`, x is feasible too, or else it raises `Failure`.
        """
        f, oracle, active = self.problem.f, self.problem.oracle, self.active
        f.set_iterate(f.here)  # which ends any search that was broken off
        was_mid_update, self._stepper.is_mid_update = self._stepper.is_mid_update, False
        if (
            was_mid_update
            and active is not None
            and not active.gives(f.here.x, ULPS_OF_MIXTURE * f.eps)
        ):
            # An interrupted step has changed the active set but not x.
            active.replace(first_active_set(f.here, oracle))
            self._record = None
        # The verifier's test of x shows any drift, so that test is not made twice.
        self._refresh(retracts=self._supervisor is not None)
        mixture, tol = self._mixture(), self.problem.tol
        if self._supervisor is not None:
            self._supervisor.check_feasible(mixture is not None)
        found = self._certifier.certify(f.here, mixture, is_start=self.t == 0)
        if active is None and found.violation > DRIFT * oracle.rtol:
            x = without_drift(f.here.x, oracle)
            if x is not f.here.x:
                f.set_iterate(f.finite_at(x.space.afresh(x)))
                found = self._certifier.certify(f.here, mixture, is_start=False)
        # A polytope's own test is stricter than the verifier's, and x must pass both.
        if found.is_within(tol) and (
            found.violation > oracle.rtol or found.basis == "dual"
        ):
            cause = (
                "the gap is small, but the set's atoms may be so much larger than x "
                "that their rounding shows; or its lmo, project or best_atoms leaves it"
            )
            if (x := feasible_point(f.here, oracle, cause)) is not f.here.x:
                f.set_iterate(f.finite_at(x))
                found = self._certifier.certify(f.here, mixture, is_start=False)
            if found.violation > oracle.rtol:
                raise Failure("infeasible", f"x lies outside {oracle}: {cause}")
        return found

    def _mixture(self) -> Weighted | None:
        """Return the witness that x is feasible, in a set known only by its LMO."""
        active, record = self.active, self._record
        if active is None or record is None:
            return None
        parts = active.recorded_part(record)
        # A user's method may bring atoms of its own, which can be feasible too.
        is_whole = sum(weight for _, weight in parts) >= 1 - self.problem.oracle.rtol
        return None if self._supervisor and not is_whole else lambda: parts

    def _is_gap_only_rounding(self) -> bool:
        """Return whether rounding swamps the gap, and leaves no hope of `tol`."""
        tol = self.problem.tol
        if not tol or self.certify().is_within(tol):
            return False
        return self.problem.tolerance.is_out_of_reach(self._with_measured_rounding())

    def _with_measured_rounding(self) -> Finding:
        """Return the gap of x, with a rounding error measured by perturbing x."""
        sizes = None if self.active is None else self.active.sizes()
        return self._certifier.floor(self.problem.f.here, self._mixture(), sizes)

    def diagnose(self, ending: Failure) -> Failure:
        """Return the true cause of a failure, which a kink or randomness may be.

        If it is only rounding that keeps the gap up, raise a default tolerance.
        """
        f, tolerance = self.problem.f, self.problem.tolerance

        def slope_at(c: float) -> float:
            y = f.here.x if c == 1 else self.problem.space.afresh(c * f.here.x)
            return inner(f.gradient(y), f.here.x) if f.is_finite(y) else nan

        if isinstance(ending, NotSmooth) or ending.status not in _MAY_BE_ROUGH:
            return ending
        is_stall = ending.status == "stalled"
        if is_stall and self.certify().is_within(tolerance.value):
            return ending
        probe = self._watchdog.slope_probe()
        if probe and (rough := probe.roughness(may_kink=is_stall)):
            return rough
        if is_stall and tolerance.is_default:
            ceiling = inf if probe is None else probe.ceiling
            tolerance.relax_to_floor(self._with_measured_rounding(), slope_at, ceiling)
        return ending

    def state(self) -> State:
        """Return the iterate for the user. Its gap costs nothing until it is read."""
        f, lazy = self.problem.f, LazyValues(self.problem)
        self._lazy_values, x = lazy, self.problem.space.export(f.iterate)
        value = f.here.value if f.knows(f.iterate) else lazy.value
        return State(self.t, x, value, self._gamma, lazy.gap)  # type: ignore[arg-type]
