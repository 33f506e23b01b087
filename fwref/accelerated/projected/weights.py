"""Newton steps on the weights of x's own atoms, where x shows them."""

from fwref.accelerated.corrective.differences import Differences
from fwref.accelerated.corrective.newton import minimize_weights
from fwref.domains import Oracle
from fwref.domains.capabilities import CoordinateSupport
from fwref.objectives import Evaluation, Function


class WeightSteps:
    """A subsolver for a callable on the ℓ1 ball or simplex, quick if x is sparse."""

    def __init__(self, f: Function, oracle: Oracle, length: float) -> None:
        self._f, self._oracle, self._model = f, oracle, Differences(f)
        self._support = oracle.offers(CoordinateSupport)
        self._L, self.work = 1 / length, 0

    def advance(self, start: Evaluation, gain: float) -> Evaluation | None:
        f, gradient = self._f, start.gradient()
        self.work += 1
        basis, weights = self._support.working_set(gradient, start.x)
        model = self._model.restrict(basis, self._L)
        tol = max(0.01, gain / 4) * self._oracle.gap(gradient, start.x)
        found, _ = minimize_weights(model, weights, tol, f)
        return None if found is weights else f.at(model.point(found))
