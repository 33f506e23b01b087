"""Readers of data files."""

from fwref.datasets.dataset import Dataset
from fwref.datasets.formats import load_data
from fwref.datasets.ratings import Ratings, load_ratings
from fwref.engine import publish

__all__ = ["Dataset", "Ratings", "load_data", "load_ratings"]
publish(globals(), __name__)
