"""The factored method: matrix completion to its optimum, at the optimum's rank."""

from fwref.engine.accelerated.factored.method import factored

__all__ = ["factored"]
