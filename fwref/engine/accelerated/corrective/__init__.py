"""The corrective method: after each pairwise step, optimize the active atoms' weights.

The weights are few, so that part runs on the host in float64. Whatever has a row for
each datum stays where the data are.
"""

from fwref.engine.accelerated.corrective.method import corrective

__all__ = ["corrective"]
