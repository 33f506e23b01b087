"""A user's own loss."""

from fwref.engine.backend import Array, Backend, adopt, call_user
from fwref.engine.objectives.inspection import LossValidator
from fwref.engine.objectives.losses import RowLoss
from fwref.engine.objectives.protocols import Loss


class UserLoss(RowLoss):
    """The adapter for a user's loss, which gets copies and has its results checked."""

    most_curvature = None
    is_bounded_below = False
    inspector = LossValidator()

    def __init__(self, backend: Backend, loss: Loss) -> None:
        super().__init__(backend)
        self._loss = loss

    def value(self, z: Array, y: Array) -> Array:
        return self._call("value", z, y)

    def derivative(self, z: Array, y: Array) -> Array:
        return self._call("derivative", z, y)

    def curvature(self, z: Array, y: Array) -> Array:
        """Return the user's second derivative, or a central difference of the first.

        Entries that are negative or not finite become 0, to keep Newton's model convex.
        """
        backend, xp = self.backend, self.backend.xp
        if getattr(self._loss, "curvature", None) is not None:
            found = self._call("curvature", z, y)
        else:
            h = abs(z) + xp.mean(abs(z), axis=-1, keepdims=True)
            h = backend.eps ** (1 / 3) * xp.where(h > 0, h, 1.0)
            # A loss such as −log z has a pole at 0. An eighth of the way there, the
            # difference is still right to 2%.
            h = xp.where(z == 0, h, xp.minimum(h, abs(z) / 8))
            found = (self.derivative(z + h, y) - self.derivative(z - h, y)) / (2 * h)
        return xp.where((found > 0) & xp.isfinite(found), found, 0.0)

    def _call(self, method: str, z: Array, y: Array) -> Array:
        """Call a method of the user's loss, and return a checked copy of its result."""
        backend, name = self.backend, f"the result of loss.{method}"
        found = call_user(getattr(self._loss, method), backend.copy(z), backend.copy(y))
        if not backend.holds(found):
            found = adopt(found, name, backend, "A", finite=False)
        if method == "curvature" and not found.ndim:
            return found + self.backend.xp.zeros_like(z)
        if found.shape != z.shape:
            raise ValueError(
                f"loss.{method} must return an entry for each prediction, of shape "
                f"{tuple(z.shape)}, got {tuple(found.shape)}"
            )
        return backend.copy(found)


def check_loss(loss: Loss) -> Loss:
    """Return the argument `loss`, if it has the methods of one."""
    if isinstance(loss, type):
        raise TypeError(f"loss must be an instance: write {loss.__name__}()")
    for method in "value", "derivative":
        if not callable(getattr(loss, method, None)):
            raise TypeError(f"loss needs a method {method}(z, y), got {loss!r:.60}")
    curvature = getattr(loss, "curvature", None)
    if not (curvature is None or callable(curvature)):
        raise TypeError("loss.curvature must be a method curvature(z, y)")
    return loss
