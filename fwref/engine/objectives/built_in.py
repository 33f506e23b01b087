"""The base class of the public built-in objectives."""

from typing import Any

from fwref.engine.backend import Array, ArrayLike
from fwref.engine.objectives.evaluation import Evaluation, Tally
from fwref.engine.objectives.model import Model


class BuiltIn:
    """An `Objective` of ours. A run uses its model, unless a subclass overrides f.

    Attributes
    ----------
    shape : tuple of int
        The shape of x.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.shape = model, model.shape

    def _keep_call(self, kind: type, arguments: dict[str, Any]) -> None:
        """Keep the arguments of `kind`'s constructor, which are what a pickle holds."""
        given = {k: v for k, v in arguments.items() if k not in ("self", "__class__")}
        self._call = kind, given

    def __getstate__(self) -> dict[str, Any]:
        private = "_model" if "_call" in vars(self) else None
        return {key: value for key, value in vars(self).items() if key != private}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_call" in state:
            kind, arguments = state["_call"]
            kind.__init__(self, **arguments)
        vars(self).update(state)

    def __call__(self, x: ArrayLike) -> float:
        """Return f(x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float
        """
        with self._model.backend.active():
            return self._evaluate(x).value

    def gradient(self, x: ArrayLike) -> Array:
        """Return the gradient of f at x.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        array
            Of the shape of x. For `MatrixCompletion`, its entries at `rows` and `cols`,
            in their order; all its others are 0.
        """
        with self._model.backend.active():
            return self._model.export_gradient(self._evaluate(x).gradient())

    def lipschitz(self) -> float:
        """Return L, a Lipschitz constant of the gradient in the Euclidean norm.

        Returns
        -------
        float
            For a linear model c ‖A‖₂² / n + l2, where c is 1/4 for the logistic loss
            and 1 for the others. Your own loss has none that we know.
        """
        with self._model.backend.active():
            return known_lipschitz(self._model)

    def _evaluate(self, x: ArrayLike) -> Evaluation:
        model = self._model
        return model.evaluate(model.vector(x, "x", model.space()), Tally())


def known_lipschitz(model: Model) -> float:
    """Return a model's Lipschitz constant, or raise an error that asks for one."""
    if (L := model.lipschitz()) is None:
        raise ValueError(
            "the Lipschitz constant of your own function is unknown: give it, as in "
            "step=FixedStep(lipschitz=L)"
        )
    return L
