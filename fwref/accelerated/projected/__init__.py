"""The projected method: steps in the set's own coordinates, with no list of atoms."""

from fwref.accelerated.projected.method import projected

__all__ = ["projected"]
