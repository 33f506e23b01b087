"""The factored method: matrix completion to its optimum, at the optimum's rank."""

from fwref.extensions.factored.method import Factored

__all__ = ["Factored"]
