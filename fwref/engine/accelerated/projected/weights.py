"""Corrective steps, which optimize the weights of atoms and need no projection."""

from fwref.engine.accelerated.corrective.differences import Differences
from fwref.engine.accelerated.corrective.newton import MARGIN, minimize_weights
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import CoordinateSupport
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Vector
from fwref.engine.vectors.sparse_atoms import as_only_atom

# The weights are optimized until their own gap is this share of the whole gap.
_NEWTON_ACCURACY = 0.01
# A step costs a gradient for each atom, and progress is judged only between passes.
_MOST_STEPS = 8


class WeightSteps:
    """A subsolver for a callable on the ℓ1 ball or simplex, quick if x is sparse."""

    def __init__(self, f: Function, oracle: Oracle, length: float) -> None:
        self._f, self._oracle, self._model = f, oracle, Differences(f)
        self._support = oracle.offers(CoordinateSupport)
        self._L, self.steps_taken = 1 / length, 0

    def advance(self, start: Evaluation, gap_factor: float) -> Evaluation | None:
        """Optimize the weights of x's atoms and of the most promising other ones."""
        f, gradient = self._f, start.gradient()
        self.steps_taken += 1
        basis, weights = self._support.working_set(gradient, start.x)
        model = self._model.restrict(basis, self._L)
        share = max(_NEWTON_ACCURACY, gap_factor / MARGIN)
        tol = share * self._oracle.gap(gradient, start.x)
        new_weights, _ = minimize_weights(model, weights, tol, f, max_steps=_MOST_STEPS)
        return None if new_weights is weights else f.at(model.point(new_weights))


class WolfeSteps:
    """Passes of Wolfe's method, in which the point that it is handed is one more atom.

    It is quick if few atoms make up the solution, however ill-conditioned f is there.
    """

    def __init__(self, f: Function, oracle: Oracle, length: float) -> None:
        self._f, self._oracle, self._L = f, oracle, 1 / length
        self._x: Vector | None = None  # the point that the active set gives
        self.steps_taken = 0

    def advance(self, start: Evaluation, gap_factor: float) -> Evaluation | None:
        """Add the LMO's atom, and optimize the weights of all."""
        f, gradient, before = self._f, start.gradient(), self._f.tally.values
        s, gap = self._oracle.best(gradient).atom, self._oracle.gap(gradient, start.x)
        if self._x is None:  # it needs scipy.linalg, which is slow to import
            from fwref.engine.accelerated.corrective.wolfe import Wolfe

            self._S = ManagedSet(as_only_atom(start.x, s))
            self._wolfe = Wolfe(f, self._S, self._L)
        elif start.x is not self._x:
            # The earlier atoms keep a trace of weight, since many will serve again.
            self._S.move_toward(start.x, 1 - f.eps)
        self._S.make_room()
        point, _ = self._wolfe.correct(start, s, gap, gap)
        self._x = (point or start).x
        self.steps_taken += max(f.tally.values - before, 1)
        return point
