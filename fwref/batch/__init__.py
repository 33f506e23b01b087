"""Many problems in one masked loop. A row of each array belongs to one problem."""

from fwref.batch.api import minimize_batch
from fwref.batch.result import BatchResult

__all__ = ["BatchResult", "minimize_batch"]
