"""The projected method: steps in the set's own coordinates, with no list of atoms."""

from fwref.engine.accelerated.projected.method import projected

__all__ = ["projected"]
