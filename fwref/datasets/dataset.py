"""A data matrix with its targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `load_data` returns.

    Attributes
    ----------
    A : (n, p) ndarray or scipy.sparse.csr_array
    y : (n,) ndarray
        ±1 for two classes, or else the targets as they are.
    feature_names : sequence
        For each column of A, its name, or else its number in the file.
    target_name : str
        Where y was found.
    classes : (str, str) or None
        The labels that became −1 and +1.
    notes : tuple of str
        What was left out or encoded, such as an id, a row of totals or a category.
    """

    A: Any
    y: np.ndarray
    feature_names: Sequence[Any]
    target_name: str
    classes: tuple[str, str] | None
    notes: tuple[str, ...] = ()
