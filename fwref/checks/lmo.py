"""Check a user's LMO, without a run."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fwref.checks.report import Finding, Report
from fwref.checks.tolerances import ULPS_OF_SUM
from fwref.engine.backend import Array, adopt, backend_of
from fwref.engine.errors import Failure
from fwref.engine.solve.problem import make_oracle
from fwref.engine.vectors import Space, Vector

# So many random gradients meet most atoms of a small set, and are still quick to try.
_GRADIENTS = 200


def check_lmo(
    lmo: Any,
    like: Any,
    *,
    points: Iterable[Array] = (),
    gradients: Iterable[Array] | None = None,
) -> Report:
    """Check that no known point of the set beats the atom that an LMO gives.

    The known points are its own atoms for 200 seeded random gradients, and `points`.
    An LMO that always overlooks the same atoms is exact for a smaller set, so only
    `points` can expose it.

    Parameters
    ----------
    lmo : callable or domain
    like : array, int or tuple of int
        An array like the gradients, or their shape.
    points : iterable of array_like, optional
        Points that are known to be feasible.
    gradients : iterable of array_like, optional
        The gradients to try, for an LMO that takes only some, such as positive ones.

    Returns
    -------
    Report

    Examples
    --------
    >>> import numpy as np, fwref
    >>> fwref.check_lmo(lambda g: np.eye(3)[g.argmin()], 3).passed
    True
    >>> fwref.check_lmo(lambda g: np.eye(3)[g.argmax()], 3).findings[0].rule
    'the LMO maximizes'
    """
    like = np.zeros(like) if isinstance(like, int | tuple) else like
    backend = backend_of(like, name="like")
    with backend.active():
        space = Space(backend, tuple(adopt(like, "like", backend, "like").shape))
        oracle = make_oracle(lmo, space, "like")

        def vectors(values: Iterable[Any], name: str) -> list[Vector]:
            arrays = [adopt(value, name, backend, "like") for value in values]
            if any(tuple(array.shape) != space.shape for array in arrays):
                raise ValueError(f"{name} must each have shape {space.shape}")
            return [space.vector(array) for array in arrays]

        if gradients is None:
            draws = np.random.default_rng(0).standard_normal((_GRADIENTS, *space.shape))
            gradients = map(backend.from_host, draws)
        tried = vectors(gradients, "gradients")
        try:
            atoms = [oracle.solve(gradient).atom for gradient in tried]
        except Failure as failure:
            raise ValueError(str(failure)) from None
        known = atoms + vectors(points, "points")
        G = np.array([backend.to_host(g.flat()) for g in tried], dtype=np.float64)
        S = np.array([backend.to_host(s.flat()) for s in known], dtype=np.float64)
    if len(G) == 0 or len(S) < 2:
        return Report(skipped={"LMO": "needs a gradient, and two gradients or a point"})
    scores, rounding = (
        G @ S.T,
        ULPS_OF_SUM * backend.eps * (abs(G) @ abs(S).T).max(axis=1),
    )
    lmo_scores = scores.diagonal()
    beaten = np.flatnonzero(lmo_scores > scores.min(axis=1) + rounding)
    if not beaten.size:
        return Report(checked=["LMO"])
    is_varied = np.ptp(S[: len(G)], axis=0).any()
    is_maximizer = is_varied and np.all(lmo_scores >= scores.max(axis=1) - rounding)
    rule = "the LMO maximizes" if is_maximizer else "the LMO is not optimal"
    i = beaten[0]
    claim = f"<gradient, atom> <= <gradient, a feasible point>, for gradient {i}"
    sides = float(lmo_scores[i]), float(scores[i].min())
    finding = Finding(rule, "Algorithm 3, line 3", None, claim, *sides, beaten.size)
    return Report([finding], ["LMO"])
