"""One run: it advances an algorithm, keeps its caches honest, and certifies its end."""

from functools import partial
from math import inf, isfinite, nan
from typing import Any

from fwref.algorithms import Step, Steps
from fwref.algorithms.active_set import ActiveSet
from fwref.domains import Oracle, as_domain
from fwref.domains.base import slack
from fwref.errors import Failure, check_number
from fwref.extensions.merging import merge_lighter_half
from fwref.objectives import Function
from fwref.solve.certificate import Certificate, Certifier
from fwref.solve.diagnosis import examine_start
from fwref.solve.methods import choose_method, choose_step_rule
from fwref.solve.problem import (
    DEFAULT_TOL,
    as_objective,
    first_active_set,
    first_point,
    point_of,
)
from fwref.solve.result import State
from fwref.solve.watchdog import Watchdog
from fwref.vectors import Vector

_MOST_FALSE_ENDS = 30


class Run:
    """The state of one call of `minimize` or `iterate`.

    Apart from the constructor, its methods need ``backend.active()`` around them.
    """

    def __init__(
        self,
        fun: Any,
        domain: Any,
        x0: Any,
        jac: Any,
        method: Any,
        step: Any,
        tol: float | None,
        delta: float,
    ) -> None:
        self.delta = check_number("delta", delta, "(0, 1]")
        domain = as_domain(domain)
        self.f = Function(as_objective(fun, jac, point_of(x0), domain))
        self.space = self.f.objective._space()
        self.backend = self.space.backend
        self.method = choose_method(method, domain, self.space, step)
        self.rule = choose_step_rule(step, self.method)
        tol = DEFAULT_TOL[self.backend.dtype_name] if tol is None else tol
        self.tol = check_number("tol", tol, "[0, inf)")

        self.t, self.L, self.gamma = 0, nan, nan
        # For the trace: the last step's checks, and f and the gap where it began.
        self.n_checks, self.departure, self.keeps_departure = 0, (nan, nan), False
        self.active: ActiveSet | None = None
        self._epsilon, self._false_ends = self.tol, 0
        self._watchdog = Watchdog(self.f, self.method.span, self.method.patience)
        self._is_mid_update = self._is_start_examined = False
        self.restarts: list[int] = []  # the steps before which L was set back
        with self.backend.active():
            domain._check_shape(self.space.shape, "x")
            self.oracle = Oracle(domain, self.space)
            self.certifier = Certifier(
                self.f, self.oracle, self.method.span, self.delta, self.tol
            )
            self._start(x0)

    def _start(self, x0: Any) -> None:
        domain = self.oracle.domain
        x = first_point(self.f, domain, self.space, x0, self.method)
        if self.method.has_active_set:
            self.active = first_active_set(domain, x, x0)
        self.x = self.space.afresh(x)
        try:
            self.f.check_finite(self.x)
        except Failure as failure:
            raise ValueError(f"x0 is no place to start: {failure} there") from None
        self.value = self.f.stand_at(self.x)
        self._fresh_at = 0
        self._steps = self._resume()

    def _resume(self) -> Steps:
        active = () if self.active is None else (self.active,)
        return self.method.algorithm(
            self.f, self.oracle, self.x, *active, self._step_size,
            self.L, self._epsilon, self.delta,
        )  # fmt: skip

    def advance(self) -> Step | None:
        """Take a step, or return None at a certified end. It may raise `Failure`."""
        if self.t - self._fresh_at >= self.space.refresh_every:
            self._refresh()
        step = next(self._steps, None)
        while step is None:
            if self.is_certified(self.certify()):
                return None
            self._try_harder()
            step = next(self._steps, None)
        self._arrive(step)
        return step

    def _arrive(self, step: Step) -> None:
        x, active = self.x, self.active
        if active is not None and step.kind != "corrective":
            if step.gamma == step.gamma_max:
                # x + γd leaves a trace of the atom that has just been removed.
                step.x.correct(active.point(step.x))
            if len(active.atoms) >= active.atoms.limit:
                merge_lighter_half(active)
        if self.keeps_departure:
            exact = self.oracle.is_exact  # or the gap would cost more than the step
            self.departure = self.value, self.certifier.gap(x) if exact else nan
        better_L = self._watchdog.after_step(self.t, x, step, self.n_checks)
        self.x, self.L, self.gamma = step.x, step.L, step.gamma
        self.t, self._false_ends, self._is_mid_update = self.t + 1, 0, False
        self.value = self.f.stand_at(step.x)
        if better_L is not None:
            self.L = better_L
            self.restarts.append(self.t)
            self._steps = self._resume()

    def _step_size(
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> tuple[float, float]:
        """The rule's step, unless the run must end before anything has changed."""
        d_norm2 = d.norm2()
        if not isfinite(g + d_norm2):
            raise Failure("not_finite", "the slope or length of a direction overflows")
        if d_norm2 <= 0:
            raise Failure("stalled", "the direction has vanished")
        self._watchdog.before_step(self.t, self.value, g)
        if self.active is not None and f.objective._is_users:
            f.drop_step = gamma_max
        answer = self.rule(f, d, x, g, L, gamma_max)
        try:
            gamma, L = map(float, answer)
        except (TypeError, ValueError):
            raise TypeError(
                f"step must return two numbers, (gamma, L), got {answer!r}"
            ) from None
        if not 0 <= gamma <= gamma_max or gamma == inf:
            raise Failure(
                "step_failed",
                f"the step rule gave {gamma}, not a finite step in [0, {gamma_max}]",
            )
        if gamma == 0:
            raise Failure("stalled", "the step has shrunk to 0")
        f.check_finite(x + gamma * d)
        self.n_checks, self._is_mid_update = f.n_checks, True
        return gamma, L

    def _refresh(self) -> None:
        """Compute x from its atoms, and everything else from x."""
        if self._fresh_at == self.t:
            return
        x = self.x
        x.forget_terms()  # they form a cycle, which would wait for the collector
        if self.active is not None:
            self.active.normalize()
            x = Vector(self.space, self.active.point(x))
        elif self.method.name == "fw":  # its steps can be rounded out of the set
            x = self.oracle.domain._fitted(x)
        if x is not self.x or self.space.operator is not None:
            x = self.space.afresh(x)
            self.f.check_finite(x)
            self.x, self.value = x, self.f.stand_at(x)
            self._steps = self._resume()
        self._fresh_at = self.t

    def _try_harder(self) -> None:
        """Go on after the algorithm stopped at a point that failed its certificate."""
        self._false_ends += 1
        if self._false_ends > _MOST_FALSE_ENDS:
            raise Failure("stalled", "the method finds no direction of descent")
        if self._false_ends > 1:
            self._epsilon /= 2
        self.oracle.try_harder()
        self._steps = self._resume()

    def certify(self) -> Certificate:
        """Return the gap of x, from no cache."""
        self.settle()
        self._refresh()
        domain, rtol = self.oracle.domain, self.backend.eps**0.5 + slack(self.backend)
        leaves = self.method.name == "generic" and not self.method.span
        if leaves and not domain._contains(self.x, rtol):
            raise Failure("infeasible", "update_direction has led out of the domain")
        certificate = self.certifier.certify(self.x)
        if (
            self.t == 0
            and not self._is_start_examined
            and self.is_certified(certificate)
        ):
            examine_start(self.f, self.oracle, self.x, self.method.span)
            self._is_start_examined = True
        return certificate

    def settle(self) -> None:
        """After a step was broken off, make the active set and f those of x again."""
        if self._is_mid_update and not self._active_set_gives_x():
            self.active = ActiveSet(*self.oracle.domain._decompose(self.x))
        self._is_mid_update = False
        self.value = self.f.stand_at(self.x)

    def _active_set_gives_x(self) -> bool:
        if self.active is None:
            return True
        xp, x = self.backend.xp, self.x.flat()
        try:
            error = xp.max(abs(self.active.point(self.x).array - x))
            excess = abs(self.backend.total(self.active.alpha) - 1)
        except (ValueError, RuntimeError, TypeError):  # its arrays were caught growing
            return False
        rtol = 100 * self.backend.eps
        return bool(error <= rtol * xp.max(abs(x))) and float(excess) <= rtol

    def is_certified(self, certificate: Certificate) -> bool:
        """Whether the gap is within the tolerance, whichever way it was rounded."""
        return certificate.gap + certificate.rounding <= self.tol

    def state(self) -> State:
        """The current iterate, for the user."""
        gap: Any = partial(self._gap_of, self.x)
        if self.oracle.is_exact:
            gap = self.certifier.gap(self.x)
        return State(self.t, self.space.export(self.x), self.value, self.gamma, gap)

    def _gap_of(self, x: Vector) -> float:
        with self.backend.active():
            return self.certifier.gap(x)
