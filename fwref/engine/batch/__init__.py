"""Many problems in one masked loop. A row of each array belongs to one problem."""

from fwref.engine import publish
from fwref.engine.batch.api import minimize_batch
from fwref.engine.batch.result import BatchResult

__all__ = ["BatchResult", "minimize_batch"]
publish(globals())
