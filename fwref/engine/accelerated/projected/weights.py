"""Newton steps on the weights of x's own atoms, where x shows them."""

from fwref.engine.accelerated.corrective.differences import Differences
from fwref.engine.accelerated.corrective.newton import minimize_weights
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import CoordinateSupport
from fwref.engine.objectives import Evaluation, Function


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
        tol = max(0.01, gap_factor / 4) * self._oracle.gap(gradient, start.x)
        new_weights, _ = minimize_weights(model, weights, tol, f)
        return None if new_weights is weights else f.at(model.point(new_weights))
