"""Hand the points of many problems to the verifier."""

from typing import NamedTuple

import numpy as np

from fwref.certificates.verify import FirstOrder, verify
from fwref.engine.backend import Array
from fwref.engine.batch.objectives.base import Problems
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.batch.rows import Points, read

# The number of random perturbations of x. One alone may miss the gradient's error.
_PROBES = 4


class Findings(NamedTuple):
    """The verifier's verdicts, as host arrays with an entry for each problem."""

    value: np.ndarray
    gap: np.ndarray
    rounding: np.ndarray  # of the gap
    violation: np.ndarray
    basis: str


def certify(f: Problems, here: Points, oracle: RowOracle, tol: np.ndarray) -> Findings:
    """Return what the verifier finds at each problem's point."""
    backend, (domain, x, wide, widen) = oracle.backend, oracle.claim_rows(here.x)

    def objective(x: Array) -> FirstOrder:
        return f.objective.afresh(x, f.data, here.intercept)

    nudges = (backend.eps * backend.signs(x.shape[1], k) * x for k in range(_PROBES))
    wanted = wide.padded_from_host(tol, x.shape[0])
    verdict = verify(objective, domain, x, widen, wanted, nudges)
    columns = (column[:, None] for column in verdict)
    value, gap, rounding, violation = read(wide, tol.size, *columns)
    return Findings(value, gap, rounding, violation, domain.basis)


def scale_at_x(f: Problems, here: Points, count: int) -> np.ndarray:
    """Estimate how much each f would change if x changed by its own size."""
    backend, (x, _, g, _) = f.objective.backend, here
    h, dot = backend.eps**0.5, backend.row_dot
    change = f.at((1 - h) * x, here).gradient - g
    change = backend.xp.where(backend.xp.isfinite(change), change, 0.0)
    return read(backend, count, abs(dot(g, x)) + abs(dot(change, x)) / h)[0]
