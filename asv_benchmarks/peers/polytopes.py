"""Transport plans, matchings and explicit constraints, beside Clarabel and POT."""

import clarabel
import numpy as np
import ot
import scipy.sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import fwref

from .timing import Contestant, race

TOL = 1e-8


def masses(rng, n):
    a = rng.uniform(0.5, 1.5, n)
    return a / a.sum()


def distances(rng, m, n):
    """Squared distances between two clouds in the unit square."""
    return cdist(rng.random((m, 2)), rng.random((n, 2)), "sqeuclidean")


def plan_gap(gradient, a, b):
    """The Frank-Wolfe gap over the transport plans, with the best plan from POT."""

    def gap(X):
        X = np.reshape(X, (a.size, b.size))
        G = gradient(X)
        return np.vdot(G, X - ot.emd(a, b, G - G.min(), numItermax=10**8))

    return gap


def with_fwref(fun, make_set, x0):
    def run():
        return 1, fwref.minimize(fun, make_set(), x0, jac=True, tol=TOL).x

    return Contestant("fwref", f"a callable, tol {TOL:g}, building the set too", run)


def with_clarabel(Q, c, A_eq, b_eq, A_ub, b_ub):
    Q = scipy.sparse.triu(Q, format="csc")
    A, b = scipy.sparse.vstack([A_eq, A_ub], format="csc"), np.append(b_eq, b_ub)
    cones = [clarabel.ZeroConeT(b_eq.size), clarabel.NonnegativeConeT(b_ub.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def run():
        return 1, np.array(
            clarabel.DefaultSolver(Q, c, A, b, cones, settings).solve().x
        )

    return Contestant("Clarabel", "its matrices ready, default tolerances", run)


def weighted_plan(title, W, C, a, b, make_set, rounds):
    """Minimize Σ W X² / 2 + ⟨C, X⟩ over the plans from a to b."""
    (m, n), eye, kron = C.shape, scipy.sparse.eye_array, scipy.sparse.kron

    def fun(X):
        scaled = W * X
        return np.vdot(scaled, X) / 2 + np.vdot(C, X), scaled + C

    rows, columns = kron(eye(m), np.ones((1, n))), kron(np.ones((1, m)), eye(n))
    sums = scipy.sparse.vstack([rows, columns]), np.append(a, b)
    Q, signs = scipy.sparse.diags_array(W.ravel()), (-eye(m * n), np.zeros(m * n))
    contestants = [
        with_fwref(fun, make_set, np.outer(a, b) / a.sum()),
        with_clarabel(Q, C.ravel(), *sums, *signs),
    ]
    gap = plan_gap(lambda X: W * X + C, a, b)
    race(f"{title}, generated, {m} × {n}", contestants, rounds, gap)


def doubly_stochastic(n, rounds):
    rng, ones = np.random.default_rng(0), np.ones(n)
    W, target = 10 ** rng.uniform(-1, 1, (n, n)), rng.random((n, n))
    title = "Nearest doubly stochastic matrix in a weighted norm"
    weighted_plan(title, W, -W * target, ones, ones, fwref.Birkhoff, rounds)


def quadratic_transport(m, n, rounds):
    rng = np.random.default_rng(1)
    a, b, C = masses(rng, m), masses(rng, n), distances(rng, m, n)
    W = m * 10 ** rng.uniform(-1, 1, (m, n))
    title = "Transport with a weighted quadratic term"
    weighted_plan(title, W, C, a, b, lambda: fwref.Transport(a, b), rounds)


def gromov_wasserstein(n, rounds, fused):
    """It is not convex, so the value of each answer is printed too."""
    rng, alpha = np.random.default_rng(2), 0.5 if fused else 1.0
    clouds = rng.standard_normal((n, 2)), rng.standard_normal((n, 3))
    D, E = (cdist(cloud, cloud) for cloud in clouds)
    D, E = D / D.max(), E / E.max()
    a, b, M = masses(rng, n), masses(rng, n), distances(rng, n, n)
    linear, constant = (1 - alpha) * M, alpha * (a @ D**2 @ a + b @ E**2 @ b)

    def fun(X):
        half = -2 * alpha * (D @ X @ E)
        return constant + np.vdot(linear + half, X), linear + 2 * half

    def by_pot():
        if fused:
            return 1, ot.gromov.fused_gromov_wasserstein(
                M, D, E, a, b, symmetric=True, alpha=alpha
            )
        return 1, ot.gromov.gromov_wasserstein(D, E, a, b, symmetric=True)

    contestants = [
        with_fwref(fun, lambda: fwref.Transport(a, b), np.outer(a, b)),
        Contestant("POT", "the same start, default tolerances", by_pot),
    ]
    title = f"{'Fused ' if fused else ''}Gromov-Wasserstein, generated, {n} × {n}"
    race(title, contestants, rounds, plan_gap(lambda X: fun(X)[1], a, b))
    print("  f:", ", ".join(f"{c.name} {fun(c.run()[1])[0]:.6g}" for c in contestants))


def explicit_constraints(p, rounds):
    """A convex quadratic on the unit cube, with p/2 more rows and p/10 equations."""
    rng = np.random.default_rng(3)

    def sparse_rows(count):
        kept = rng.random((count, p)) < 10 / p
        return scipy.sparse.csr_array(rng.standard_normal((count, p)) * kept)

    B, A_ub, A_eq = sparse_rows(p), sparse_rows(p // 2), sparse_rows(p // 10)
    eye, inside = scipy.sparse.eye_array(p), rng.uniform(0.2, 0.8, p)
    Q, c = (B.T @ B + eye).tocsr() / 10, rng.standard_normal(p)
    constraints = A_ub, A_ub @ inside + rng.random(p // 2), A_eq, A_eq @ inside, (0, 1)

    def run():
        f, domain = fwref.Quadratic(Q, c), fwref.Polytope(*constraints)
        return 1, fwref.minimize(f, domain, tol=TOL).x

    def gap(x):
        gradient = Q @ x + c
        return gradient @ x - linprog(gradient, *constraints).fun

    rows = scipy.sparse.vstack([A_ub, eye, -eye])
    limits = np.concatenate([constraints[1], np.ones(p), np.zeros(p)])
    contestants = [
        Contestant("fwref", f"Quadratic and Polytope, built too, tol {TOL:g}", run),
        with_clarabel(Q, c, *constraints[2:4], rows, limits),
    ]
    title = f"A convex QP under explicit constraints, generated, {p} variables"
    race(title, contestants, rounds, gap)


def all_races(quick, rounds):
    shrink = 10 if quick else 1
    doubly_stochastic(150 // shrink, rounds)
    quadratic_transport(150 // shrink, 200 // shrink, rounds)
    for fused in False, True:
        gromov_wasserstein(200 // shrink, rounds, fused)
    explicit_constraints(200 // shrink, rounds)
