"""Small generated problems that converge, and must go on converging.

A seed fixes a problem. Its gap is recomputed from the returned x and intercept, with
no code of fwref's. To look for new failures, call `shortcoming` on further seeds.
"""

from itertools import combinations, permutations
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.special import expit

import fwref

SEEDS = [*range(400), 735, 1155, 1505, 2235]
# The gap that is asked for, as a share of the largest that the data's scale suggests.
# It is far above rounding, so that no run depends on the last bits.
RTOL = 1e-7
# Ten times the steps that any of the seeds takes.
MAX_ITER = 300


def hinge(z, y):
    return np.maximum(1 - y * z, 0)


# The value and the derivative of each loss.
LOSSES = {
    "squared": (lambda z, y: (z - y) ** 2 / 2, lambda z, y: z - y),
    "huber": (None, lambda z, y: np.clip(z - y, -1, 1)),
    "logistic": (lambda z, y: np.logaddexp(0, -y * z), lambda z, y: -y * expit(-y * z)),
    "exponential": (lambda z, y: np.exp(-y * z), lambda z, y: -y * np.exp(-y * z)),
    "squared hinge": (lambda z, y: hinge(z, y) ** 2, lambda z, y: -2 * y * hinge(z, y)),
    "poisson": (lambda z, y: np.exp(z) - y * z, lambda z, y: np.exp(z) - y),
}
BUILT_IN = {
    "squared": fwref.LeastSquares,
    "huber": fwref.Huber,
    "logistic": fwref.Logistic,
}


def polytope(rng, p, r):
    """A simplex with two cuts, and its vertices by enumeration."""
    rows = np.vstack([np.ones(p), rng.standard_normal((2, p))])
    limits = r * rng.uniform(0.2, 1, 3)
    G, h = np.vstack([rows, -np.eye(p)]), np.concatenate([limits, np.zeros(p)])
    active = np.array(list(combinations(range(p + 3), p)))
    corners = np.linalg.solve(G[active], h[active][..., None])[..., 0]
    vertices = corners[(corners @ G.T <= h + 1e-10 * r).all(axis=1)]
    return fwref.Polytope(rows, limits, bounds=(0, None)), lambda c: max(vertices @ c)


def box(rng, p, r):
    lower = r * rng.uniform(-1, 0.2, p)
    upper = lower + r * rng.uniform(0.1, 1, p)
    return fwref.Box(lower, upper), lambda c: np.maximum(c * lower, c * upper).sum()


def hull(rng, p, r):
    atoms = r * rng.standard_normal((p + 3, p))
    return fwref.ConvexHull(atoms), lambda c: max(atoms @ c)


def groups(rng, p, r):
    members = [list(range(p // 2)), list(range(p // 2, p))]
    return fwref.GroupL1Ball(members, r), lambda c: r * max(norm(c[m]) for m in members)


def product(rng, p, r):
    """A linear model takes a vector, so the sets of 2 × 2 matrices come as blocks."""
    orders = [list(order) for order in permutations(range(2))]
    block, support = [
        (fwref.Birkhoff(), lambda C: max(np.trace(C[order]) for order in orders)),
        (fwref.NuclearBall(r), lambda C: r * norm(C, 2)),
        (fwref.Spectrahedron(r), lambda C: r * np.linalg.eigvalsh(C + C.T)[-1] / 2),
    ][rng.integers(3)]
    return (
        fwref.Product([(block, (2, 2)), (fwref.L1Ball(r), p - 4)]),
        lambda c: support(c[:4].reshape(2, 2)) + r * max(abs(c[4:])),
    )


# Each gives a set of size about r in p dimensions, and its support function.
SETS = [
    lambda rng, p, r: (fwref.L1Ball(r), lambda c: r * max(abs(c))),
    lambda rng, p, r: (fwref.Simplex(r), lambda c: r * max(c)),
    lambda rng, p, r: (fwref.L2Ball(r), lambda c: r * norm(c)),
    lambda rng, p, r: (fwref.LpBall(3, r), lambda c: r * norm(c, 1.5)),
    lambda rng, p, r: (fwref.KSparse(2, r), lambda c: r * np.sort(abs(c))[-2:].sum()),
    polytope,
    box,
    hull,
    groups,
    product,
]


def problem(seed):
    """Any 120 seeds in a row hold each set with each loss, with an intercept or not."""
    rng = np.random.default_rng(seed)
    make_set = SETS[seed % len(SETS)]
    name = list(LOSSES)[seed // len(SETS) % len(LOSSES)]
    intercept = seed // (len(SETS) * len(LOSSES)) % 2 == 0
    n, p = rng.integers(4, 30), int(rng.integers(5 if make_set is product else 2, 7))
    domain, support = make_set(rng, p, r := 10 ** rng.uniform(-1, 1))
    A = rng.standard_normal((n, p))
    signal = A @ rng.standard_normal(p)
    signal += rng.choice([0, 1]) * rng.standard_normal(n)  # separable without noise
    if name in ("squared", "huber"):
        y = signal + rng.choice([0, 50])
    elif name == "poisson":
        y = np.floor(rng.choice([0, 1, 3]) * abs(signal))  # at times all 0
    else:
        y = np.where(signal > np.median(signal), 1.0, -1.0)
        A[:, 0] += rng.choice([0, 3]) * y  # a wide margin
    A += rng.choice([0, 10]) * rng.standard_normal(p)
    A *= 10 ** (rng.choice([0, 2]) * rng.uniform(-0.5, 1, p))
    size = max(support(c) for row in A for c in (row, -row))
    if name in ("exponential", "poisson"):
        # The loss must not overflow at the start, which can be anywhere in the set.
        A, size = A * min(1, 20 / size), min(size, 20)
    l2, (value, derivative) = rng.choice([0, 0, 0.01]), LOSSES[name]
    if name in BUILT_IN and not (value and rng.random() < 0.25):
        f = BUILT_IN[name](A, y, l2=l2, intercept=intercept)
    else:
        loss = SimpleNamespace(value=value, derivative=derivative)
        f = fwref.LinearModel(A, y, loss, l2, intercept)
    scale = (1 + size) * (1 + abs(y).mean()) + l2 * r**2
    return SimpleNamespace(
        f=f,
        domain=domain,
        support=support,
        A=A,
        slopes=lambda z: derivative(z, y) / n,
        l2=l2,
        intercept=intercept,
        size=size,
        tol=RTOL * scale,
    )


def shortcoming(seed, max_iter=MAX_ITER):
    """What is wrong with the answer to this seed's problem, or None."""
    P = problem(seed)
    result = fwref.minimize(P.f, P.domain, tol=P.tol, max_iter=max_iter)
    if not result.success:
        return result.message
    x = result.x
    slopes = P.slopes(P.A @ x + (result.intercept if P.intercept else 0))
    gradient = slopes @ P.A + P.l2 * x
    gap = gradient @ x + P.support(-gradient)
    # The factor 2 leaves room for the rounding of this second computation.
    if not gap <= 2 * P.tol:
        return f"the gap is {gap:.2g}, for a tolerance of {P.tol:.2g}"
    if P.intercept and not abs(slopes.sum()) * (1 + P.size) <= P.tol:
        return f"the slope in the intercept is {slopes.sum():.2g}"
    # No linear function is larger at a feasible point than its maximum on the set.
    for c in -gradient, x, *np.eye(x.size), *-np.eye(x.size):
        if c @ x > P.support(c) + 1e-7 * norm(c) * (1 + norm(x)):
            return "x lies outside the set"
    return None


@pytest.mark.parametrize("seed", SEEDS)
def test_it_still_converges(seed):
    assert shortcoming(seed) is None
