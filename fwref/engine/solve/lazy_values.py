"""What a `State` computes only if the user asks for it."""

from fwref.engine.objectives import Evaluation
from fwref.engine.objectives.evaluation import Tally
from fwref.engine.solve.problem import Problem
from fwref.engine.vectors import Vector


class LazyValues:
    """f and the gap at the current iterate, which may be asked for much later."""

    def __init__(self, problem: Problem) -> None:
        f, self._problem = problem.f, problem
        self._x, self._point = f.iterate, f.here if f.knows(f.iterate) else None
        self._gap: float | None = None

    def release_evaluation(self) -> None:
        """Free the evaluation at x as the run moves on, and keep only x's coordinates.

        If the LMO was last called on this gradient, the gap costs nothing and is saved.
        """
        point, last_lmo_call = self._point, self._problem.oracle.last
        if (
            point is not None
            and last_lmo_call is not None
            and last_lmo_call[0] is point.known_gradient
        ):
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
