"""The paper's summaries of a run."""

from math import nan

import numpy as np

from fwref.engine.solve import Trace
from fwref.engine.solve.trace import is_good_step


def good_steps(trace: Trace) -> np.ndarray:
    """Return a mask of the paper's good steps: all but those with γ = γ_max < 1."""
    return is_good_step(trace["gamma"], trace["gamma_max"])


def mean_lipschitz(trace: Trace) -> float:
    """Return the paper's L̄_t, the mean Lipschitz estimate over the good steps."""
    return mean(trace["lipschitz"][good_steps(trace)])


def mean(values: np.ndarray) -> float:
    """Return the mean of the values, or NaN if there are none."""
    return float(values.mean()) if values.size else nan
