"""Seeded problems on every set, each with its gap in plain NumPy."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment, linprog

import fwref
from tests.support.problems import OBJECTIVES, objective_pair

norm = np.linalg.norm


def draw_set(name, rng, side, r, row_units=None):
    """A set of size about r in side² dimensions, its shape, and g -> min <g, s>."""
    p, row_units = side * side, np.ones(side) if row_units is None else row_units
    if name == "box":
        low = -r * rng.random(p) * (rng.random(p) < 0.7)
        high = low + r * rng.random(p) * (rng.random(p) < 0.95)
        return fwref.Box(low, high), p, lambda g: np.minimum(g * low, g * high).sum()
    if name == "lp":
        order = rng.choice([1.2, 1.5, 3, 6])
        return fwref.LpBall(order, r), p, lambda g: -r * norm(g, order / (order - 1))
    if name == "groups":
        labels = rng.permutation(p) % side
        lowest = lambda g: -r * np.sqrt(np.bincount(labels, g * g).max())  # noqa: E731
        return fwref.GroupL1Ball(labels, r), p, lowest
    if name == "capped":
        caps = r * rng.uniform(1, 4, p) / p

        def lowest(g):
            ends = np.minimum(np.cumsum(caps[np.argsort(g)]), r)
            return np.sort(g) @ np.diff(ends, prepend=0)

        return fwref.CappedSimplex(caps, r), p, lowest
    if name == "hull":
        atoms = r * rng.standard_normal((3 * p, p))
        return fwref.ConvexHull(atoms), p, lambda g: (atoms @ g).min()
    if name == "polytope":
        rows = rng.standard_normal((side, p)), r * rng.random(side)

        def lowest(g):
            size = abs(g).max() or 1
            unit = linprog(1e4 * g / size, rows[0], rows[1] / r, bounds=(-1, 1))
            return r * size * unit.fun / 1e4

        A, b = row_units[:, None] * rows[0], row_units * rows[1]
        return fwref.Polytope(A, b, bounds=(-r, r)), p, lowest
    if name == "product":
        blocks = [(fwref.Simplex(r), side)] * (side - 1) + [(fwref.L2Ball(r), side)]

        def lowest(g):
            rows = g.reshape(side, side)
            return r * (rows[:-1].min(axis=1).sum() - norm(rows[-1]))

        return fwref.Product(blocks), p, lowest
    square = (side, side)
    return {
        "l1": (fwref.L1Ball(r), p, lambda g: -r * abs(g).max()),
        "simplex": (fwref.Simplex(r), p, lambda g: r * g.min()),
        "at most": (fwref.Simplex(r, at_most=True), p, lambda g: r * min(g.min(), 0)),
        "l2": (fwref.L2Ball(r), p, lambda g: -r * norm(g)),
        "cube": (fwref.LpBall(np.inf, r), p, lambda g: -r * abs(g).sum()),
        "k-sparse": (
            fwref.KSparse(side, r),
            p,
            lambda g: -r * np.sort(abs(g))[-side:].sum(),
        ),
        "nuclear": (fwref.NuclearBall(r), square, lambda G: -r * norm(G, 2)),
        "spectrahedron": (
            fwref.Spectrahedron(r),
            square,
            lambda G: r * np.linalg.eigvalsh(G + G.T)[0] / 2,
        ),
        "fantope": (
            fwref.Fantope(2),
            square,
            lambda G: np.linalg.eigvalsh(G + G.T)[:2].sum() / 2,
        ),
        "birkhoff": (
            fwref.Birkhoff(),
            square,
            lambda G: G[linear_sum_assignment(G)].sum(),
        ),
    }[name]


LMO_ONLY = ["hull", "polytope", "birkhoff"]
NAMES = [
    *["box", "lp", "groups", "product", "l1", "simplex", "at most", "l2", "cube"],
    *["k-sparse", "nuclear", "spectrahedron", *LMO_ONLY, "capped", "fantope"],
]


@dataclass
class Drawn:
    label: str
    arguments: dict
    plain: Any
    lowest: Any

    def gap(self, x):
        gradient = self.plain(x)[1]
        return np.vdot(gradient, x) - self.lowest(gradient)


def draw(name, seed, largest_side=6):
    """A set, an objective, a scale, a condition number and a start."""
    rng = np.random.default_rng([seed, NAMES.index(name)])
    side = int(
        rng.integers(
            2, (min(largest_side, 5) if name in LMO_ONLY else largest_side) + 1
        )
    )
    p, radius = side * side, 10 ** rng.uniform(-1, 1.5)
    domain, shape, lowest = draw_set(name, rng, side, radius)
    n, spread = int(p * rng.choice([0.5, 2, 5])), rng.choice([0, 2, 4])
    A = rng.standard_normal((n, p)) * np.logspace(0, -spread, p)
    if rng.random() < 0.5:
        A = A @ np.linalg.qr(rng.standard_normal((p, p)))[0]
    atoms = [domain.lmo(rng.standard_normal(shape)) for _ in range(2 * p)]
    is_inside = rng.random() < 0.4
    truth = np.mean(atoms, axis=0) if is_inside else 2 * np.mean(atoms[:3], axis=0)
    y = A @ truth.ravel() + rng.choice([0, 0.01, 1]) * rng.standard_normal(n)
    kind = rng.choice(OBJECTIVES)
    if kind == "logistic":
        y = np.where(y > np.median(y), 1.0, -1.0)
    f, flat = objective_pair(kind, A, y, l2=0.0)

    def plain(x):
        value, gradient = flat(x.ravel())
        return value, gradient.reshape(x.shape)

    arguments = {"fun": f, "domain": domain}
    is_callable = rng.random() < 0.5 or not isinstance(shape, int)
    if is_callable:
        arguments |= {"fun": plain, "jac": True}
    if is_callable or rng.random() < 0.5:
        arguments["x0"] = np.mean(atoms[-int(rng.choice([1, 3, p])) :], axis=0)
    label = (
        f"{name} {seed}: {kind} {'callable' if is_callable else 'built in'}, {n} × "
        f"{math.prod(np.shape(truth))}, r = {radius:.2g}, condition 1e{2 * spread}"
    )
    return Drawn(label, arguments, plain, lowest)
