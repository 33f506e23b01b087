"""The projected method: steps in the set's own coordinates, with no list of atoms."""

from fwref.extensions.projected.method import Projected

__all__ = ["Projected"]
