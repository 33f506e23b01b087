"""Each built-in set, with an independent way to its support function."""

import itertools

import numpy as np
import scipy.linalg

import fwref

LOWER, UPPER = [-1, 0, 2, -3], [1, 0.5, 2, -1]
HULL = np.random.default_rng(0).standard_normal((7, 4))
SIGNS = np.array(list(itertools.product([-1, 0, 1], repeat=4)))
# The cube [0, 1]⁴ with x₀ = x₁, cut by x₀ + x₂ + x₃ ≤ 2; its vertices are binary.
CUT_CUBE = [
    [a, a, b, c] for a, b, c in itertools.product([0, 1], repeat=3) if a + b + c <= 2
]
# The plans from the masses (1, 2.5) to these. The first row decides the second.
MASSES = np.array([0.5, 1, 2])
FIRST_ROWS = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 1, 0], [0, 0, 1]]


def over(vertices):
    return lambda g: (np.asarray(vertices) @ g.ravel()).min()


def dual_norm(q):
    return lambda g: -2 * np.linalg.norm(g, q)


VERTICES = {
    "l1": 2 * SIGNS[abs(SIGNS).sum(axis=1) == 1],
    "simplex": 2 * np.eye(4),
    "at most": np.vstack([2 * np.eye(4), np.zeros(4)]),
    "lp 1": 2 * SIGNS[abs(SIGNS).sum(axis=1) == 1],
    "lp inf": 2 * SIGNS,
    "box": np.array(list(itertools.product(*zip(LOWER, UPPER, strict=True)))),
    "k-sparse": 2 * SIGNS[abs(SIGNS).sum(axis=1) == 2],
    "hull": HULL,
    "capped": np.array(list(itertools.permutations([0.8, 0.8, 0.4, 0]))),
    "birkhoff": np.array(
        [np.eye(3)[list(p)].ravel() for p in itertools.permutations(range(3))]
    ),
    "polytope": np.array(CUT_CUBE),
    "transport": np.array([[*row, *(MASSES - row)] for row in FIRST_ROWS]),
}
# The set, the shape of its points, and g -> min <g, s>.
SETS = {
    "l1": (fwref.L1Ball(2), 4),
    "simplex": (fwref.Simplex(2), 4),
    "at most": (fwref.Simplex(2, at_most=True), 4),
    "lp 1": (fwref.LpBall(1, 2), 4),
    "lp inf": (fwref.LpBall(np.inf, 2), 4),
    "box": (fwref.Box(LOWER, UPPER), 4),
    "k-sparse": (fwref.KSparse(2, 2), 4),
    "hull": (fwref.ConvexHull(HULL.tolist()), 4),
    "capped": (fwref.CappedSimplex(0.8, 2), 4),
    "birkhoff": (fwref.Birkhoff(), (3, 3)),
    "polytope": (fwref.Polytope([[1, 0, 1, 1]], [2], [[1, -1, 0, 0]], [0], (0, 1)), 4),
    "transport": (fwref.Transport([1, 2.5], MASSES), (2, 3)),
}
SETS = {name: (*entry, over(VERTICES[name])) for name, entry in SETS.items()} | {
    "l2": (fwref.L2Ball(2), 4, dual_norm(2)),
    "lp 1.5": (fwref.LpBall(1.5, 2), 4, dual_norm(3)),
    "lp 5": (fwref.LpBall(5, 2), 4, dual_norm(1.25)),
    "groups": (
        fwref.GroupL1Ball([[0, 3], [2], [1]], 2),
        4,
        lambda g: -2 * max(np.hypot(g[0], g[3]), abs(g[1]), abs(g[2])),
    ),
    "nuclear": (fwref.NuclearBall(2), (2, 3), dual_norm(2)),
    "spectrahedron": (
        fwref.Spectrahedron(2),
        (3, 3),
        lambda G: scipy.linalg.eigvals(G + G.T).real.min(),
    ),
    "fantope": (
        fwref.Fantope(2),
        (3, 3),
        lambda G: np.sort(scipy.linalg.eigvals(G + G.T).real)[:2].sum() / 2,
    ),
    "product": (
        fwref.Product(
            [(fwref.Simplex(), 2), (fwref.L2Ball(2), 2), fwref.Box([0], [3])]
        ),
        5,
        lambda g: g[:2].min() - 2 * np.hypot(*g[2:4]) + min(0, 3 * g[4]),
    ),
}
