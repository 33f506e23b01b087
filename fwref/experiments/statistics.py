"""The paper's summaries of a run."""

from math import nan

import numpy as np

from fwref.solve import Trace
from fwref.solve.trace import is_good_step


def good_steps(trace: Trace) -> np.ndarray:
    """Mark the good steps."""
    return is_good_step(trace["gamma"], trace["gamma_max"])


def mean_lipschitz(trace: Trace) -> float:
    """L̄_t, the mean of the Lipschitz estimates over the good steps."""
    return mean(trace["lipschitz"][good_steps(trace)])


def mean(values: np.ndarray) -> float:
    """The mean, or NaN for a run that needed no step."""
    return float(values.mean()) if values.size else nan
