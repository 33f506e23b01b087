"""Generated look-alikes of the paper's data sets."""

from typing import Any

import numpy as np

from fwref.datasets.prepare import standardized
from fwref.datasets.ratings import Ratings
from fwref.engine.backend.scipy_sparse import from_entries


def madelon_like(
    n: int = 2600, p: int = 500, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Generate an n × p standardized matrix and ±1 labels, in the manner of Madelon.

    Clusters sit on the 32 corners of a 5-dimensional cube, each with a random label.
    Fifteen more features are mixtures of those five, and the rest are noise.
    """
    rng = np.random.default_rng(seed)
    corner = rng.integers(32, size=n)
    informative = 2.0 * ((corner[:, None] >> np.arange(5)) & 1) - 1
    informative += 0.7 * rng.standard_normal((n, 5))
    A = rng.standard_normal((n, p))
    A[:, :5] = informative
    A[:, 5:20] = informative @ rng.uniform(-1, 1, (5, 15)) + 0.3 * A[:, 5:20]
    y = rng.permutation(np.repeat([-1.0, 1.0], 16))[corner]
    return standardized(A[:, rng.permutation(p)])[0], y


def rcv1_like(
    n: int = 2000, p: int = 12_000, words: int = 80, seed: int = 0
) -> tuple[Any, np.ndarray]:
    """Generate sparse unit rows of tf-idf weights, and labels from a linear model.

    Each of the n rows is a document of `words` draws from a vocabulary of p words.
    """
    rng = np.random.default_rng(seed)
    frequency = _zipf(p)
    cols = rng.choice(p, size=n * words, p=frequency)
    rows = np.repeat(np.arange(n), words)
    A = from_entries(rows, cols, -np.log(frequency[cols]), (n, p))
    A = A.multiply(1 / np.sqrt((A * A).sum(axis=1))[:, None]).tocsr()
    scores = A @ (rng.standard_normal(p) * (rng.random(p) < 0.1))
    scores += 0.3 * scores.std() * rng.standard_normal(n)
    return A, np.where(scores > np.median(scores), 1.0, -1.0)


def movielens_like(
    m: int = 700, n: int = 3000, k: int = 100_000, seed: int = 0
) -> Ratings:
    """Generate at most k ratings from 1 to 5 of an m × n low-rank matrix plus noise."""
    rng = np.random.default_rng(seed)
    cells = rng.integers(m, size=k) * n + rng.choice(n, size=k, p=_zipf(n))
    rows, cols = np.divmod(np.unique(cells), n)
    user_factors = rng.standard_normal((m, 5))
    item_factors = rng.standard_normal((n, 5))
    scores = 3.5 + 0.35 * np.vecdot(user_factors[rows], item_factors[cols])
    values = np.clip(np.round(scores + 0.6 * rng.standard_normal(rows.size)), 1, 5)
    return Ratings(rows, cols, values, np.arange(m), np.arange(n))


def _zipf(size: int) -> np.ndarray:
    """Return probabilities by the Zipf-Mandelbrot law, so that no rank dominates."""
    weights = 1 / (np.arange(size) + 20)
    return weights / weights.sum()
