"""Data, generated from a seed or read from the folder FWREF_DATA.

None of it comes from fwref's own generators, so every commit gets the same.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse


def labels(A, rng):
    scores = A @ (rng.standard_normal(A.shape[1]) * (rng.random(A.shape[1]) < 0.2))
    return np.where(
        scores + scores.std() * rng.standard_normal(len(scores)) > 0, 1.0, -1.0
    )


@cache
def dense(n, p=500):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((n, p))
    A[:, :20] += 2 * rng.standard_normal((n, 1))
    return A, labels(A, rng)


@cache
def sparse(n, p=20_000, words=80):
    rng = np.random.default_rng(0)
    frequency = 1 / (np.arange(p) + 20)
    cols = rng.choice(p, n * words, p=frequency / frequency.sum()).astype(np.int32)
    rows = np.repeat(np.arange(n, dtype=np.int32), words)
    A = scipy.sparse.csr_array((rng.random(n * words) / 5, (rows, cols)), shape=(n, p))
    return A, labels(A, rng)


@cache
def ratings(count, shape=(700, 9000)):
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(
        rng.choice(shape[0] * shape[1], count, replace=False), shape[1]
    )
    left, right = (rng.standard_normal((side, 5)) for side in shape)
    values = 3.5 + 0.4 * np.vecdot(left[rows], right[cols]) + rng.standard_normal(count)
    return rows, cols, np.clip(values.round(), 1, 5), shape


def mixtures(count):
    """Eight smooth spectra over 48 bands, with a condition of 1e8, and noisy blends."""
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, 48)[:, None]
    A = np.exp(-((bands - np.linspace(0, 1, 8)) ** 2) / 0.125)
    B = rng.dirichlet(np.full(8, 0.3), count) @ A.T
    for part in np.array_split(B, 1 + count // 10_000):
        part += 0.02 * rng.standard_normal(part.shape)
    return A, B


def has_real_files():
    return "FWREF_DATA" in os.environ


def _real(name):
    return Path(os.environ["FWREF_DATA"]) / name


@cache
def madelon():
    """Standardized."""
    from sklearn.datasets import load_svmlight_file

    A, y = load_svmlight_file(_real("madelon.svm.bz2"))
    A = A.toarray()
    return (A - A.mean(axis=0)) / A.std(axis=0), y


@cache
def rcv1():
    from sklearn.datasets import load_svmlight_file

    A, y = load_svmlight_file(_real("rcv1-sample.svm.bz2"))
    return scipy.sparse.vstack([A], format="csr"), y  # with 32-bit indices


@cache
def movielens():
    table = np.loadtxt(_real("movielens-small-ratings.csv"), delimiter=",", skiprows=1)
    rows, cols = (np.unique(ids, return_inverse=True)[1] for ids in table.T[:2])
    return rows, cols, table[:, 2], (rows.max() + 1, cols.max() + 1)


# The data and the radius of each ℓ1 logistic problem.
LOGISTIC = {
    "dense": (lambda: dense(2600), 3.0),
    "sparse": (lambda: sparse(2000), 60.0),
    "madelon": (madelon, 2.4),
    "rcv1": (rcv1, 100.0),
}


# For `ratings`. In a smaller ball the optimum has rank 1 or 2, and a run ends early.
NUCLEAR_RADIUS = 10_000


def logistic_names():
    return list(LOGISTIC) if has_real_files() else ["dense", "sparse"]
