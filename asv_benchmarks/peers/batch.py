"""Many small problems, beside a loop over SciPy's nnls."""

import numpy as np
from scipy.optimize import nnls
from sklearn.datasets import load_sample_image

import fwref

from ..benchmarks import data
from .timing import Contestant, race


def patches(count, name="china.jpg"):
    """Patches of 4 x 4 pixels from a photo of scikit-learn's. Eight of them are A."""
    image, rng = load_sample_image(name) / 255, np.random.default_rng(0)
    windows = np.lib.stride_tricks.sliding_window_view(image, (4, 4, 3))
    rows, cols = (rng.integers(side, size=count + 8) for side in windows.shape[:2])
    drawn = windows[rows, cols].reshape(-1, 48)
    return drawn[:8].T.copy(), drawn[8:]


def unmixing(title, A, B, rounds):
    count, heavy = len(B), 1e4
    tall, padded = np.vstack([A, np.full(8, heavy)]), np.insert(B, 48, heavy, axis=1)

    def ours():
        f = fwref.LeastSquares(A, B)
        return count, fwref.minimize_batch(f, fwref.Simplex(), tol=1e-8).x

    def gap(X):
        X = np.array(X) / np.sum(X, axis=1, keepdims=True)
        G = (X @ A.T - B) @ A / len(A)
        return (np.vecdot(G, X) - G.min(axis=1)).max()

    contestants = [
        Contestant("fwref", "minimize_batch, building the objective too", ours),
        Contestant(
            "nnls",
            f"a loop, with a row of ones that weighs {heavy:g}",
            lambda: (count, [nnls(tall, b)[0] for b in padded]),
        ),
    ]
    condition = np.linalg.cond(A) ** 2
    race(f"One of {count} {title}, condition {condition:.0e}", contestants, rounds, gap)


def all_races(count, rounds):
    unmixing("generated mixtures", *data.mixtures(count), rounds)
    for name in ("china.jpg", "flower.jpg"):
        unmixing(f"patches of {name}", *patches(count, name), rounds)
