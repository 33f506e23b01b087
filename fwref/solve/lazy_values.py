"""What a `State` computes only if the user asks for it."""

from fwref.objectives import Evaluation
from fwref.objectives.evaluation import Tally
from fwref.solve.problem import Problem
from fwref.vectors import Vector


class LazyValues:
    """f and the gap at the current iterate, which may be asked for much later."""

    def __init__(self, problem: Problem) -> None:
        f, self._problem = problem.f, problem
        self._x, self._point = f.iterate, f.here if f.knows(f.iterate) else None
        self._gap: float | None = None

    def let_go(self) -> None:
        """As the run moves on, keep the gap if it comes free, and otherwise only x."""
        point, last = self._point, self._problem.oracle.last
        if point is not None and last is not None and last[0] is point.known_gradient:
            self._gap = self._problem.gap(point)
        self._x, self._point = Vector(self._x.space, self._x.coordinates()), None

    def value(self) -> float:
        """Return f at the iterate."""
        with self._problem.space.backend.active():
            return self._evaluation().value

    def gap(self) -> float:
        """Return the gap of the iterate."""
        if self._gap is None:
            with self._problem.space.backend.active():
                self._gap = self._problem.gap(self._evaluation())
        return self._gap

    def _evaluation(self) -> Evaluation:
        """Return the run's evaluation at the iterate, or make one that is not kept."""
        x = Vector(self._x.space, self._x.coordinates())
        return self._point or self._problem.f.model.evaluate(x, Tally())
