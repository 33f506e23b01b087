"""Vectors that keep their structure through ``+``, ``-``, ``*`` and `inner`.

The algorithms only add and scale vectors. The speed is here: a `Vector` computes
nothing until it is asked, and then only what its coordinates' structure requires.
"""

from fwref.engine.vectors.coordinates import Coordinates, Dense, Entries
from fwref.engine.vectors.vector import Space, Vector, inner

__all__ = ["Coordinates", "Dense", "Entries", "Space", "Vector", "inner"]
