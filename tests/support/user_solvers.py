"""Small solvers, each with its own problem and habits, sharing no code with fwref.

Each takes a seed and the name of a mistake or None, and returns a `Run`.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import linear_sum_assignment, linprog, minimize_scalar

import fwref

MISTAKES = {}


class Run(NamedTuple):
    fun: object
    domain: object
    rows: object
    options: dict

    def check(self):
        return fwref.check_run(
            self.fun, self.domain, self.rows, jac=True, **self.options
        )


def with_mistakes(*names):
    def register(solver):
        MISTAKES[solver] = names
        return solver

    return register


def armijo(fun, x, d, g, gamma):
    while fun(x + gamma * d)[0] > fun(x)[0] - 0.1 * gamma * g and gamma > 1e-12:
        gamma /= 2
    return gamma


def golden(phi, high):
    low, ratio = 0.0, (5**0.5 - 1) / 2
    while high - low > 1e-6:
        left, right = high - ratio * (high - low), low + ratio * (high - low)
        low, high = (low, right) if phi(left) < phi(right) else (left, high)
    return (low + high) / 2


@with_mistakes("maximizes", "gradient lacks a term", "search goes to 2")
def graph_matching(seed, mistake):
    """A nonconvex quadratic assignment from the barycenter, in flat rows."""
    A, B = np.random.default_rng(seed).random((2, 6, 6))

    def fun(P):
        return -np.vdot(A @ P, P @ B), -(A @ P @ B.T + A.T @ P @ B)

    P, rows = np.full((6, 6), 1 / 6), []
    for _ in range(12):
        rows.append(P.flatten())
        G = -2 * A @ P @ B.T if mistake == "gradient lacks a term" else fun(P)[1]
        D = np.eye(6)[linear_sum_assignment(G, mistake == "maximizes")[1]] - P
        a, b, end = fun(D)[0], np.vdot(G, D), 1 + (mistake == "search goes to 2")
        if abs(b) < 1e-9:
            break
        P = P + (min(abs(b) / (2 * a), end) if a > 0 else end) * D
    return Run(fun, fwref.Birkhoff(), rows, {"method": "fw", "step": "exact"})


@with_mistakes("LMO gets the costs alone", "marginals reversed", "claims too much")
def regularized_transport(seed, mistake):
    """Armijo steps from the product plan, with a linear program as the LMO."""
    rng = np.random.default_rng(seed)
    a, b, C = rng.dirichlet([5] * 3), rng.dirichlet([5] * 4), rng.random((3, 4))
    sums = np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])
    masses = np.r_[a, b[::-1] if mistake == "marginals reversed" else b]

    def fun(P):
        return np.vdot(C, P) + 4 * np.vdot(P, P), C + 8 * P

    rows = [P := np.outer(a, b)]
    for _ in range(8):
        G = C if mistake == "LMO gets the costs alone" else fun(P)[1]
        D = linprog(G.ravel(), A_eq=sums, b_eq=masses).x.reshape(3, 4) - P
        rows.append(P := P + armijo(fun, P, D, -np.vdot(G, D), 1.0) * D)
    tol = 1e-6 if mistake == "claims too much" else None
    options = {"method": "fw", "step": "any", "tol": tol}
    return Run(fun, fwref.Transport(a, b), rows, options)


@with_mistakes("one power iteration", "second pair", "forgets to shrink")
def completion(seed, mistake):
    """Matrix completion in float32 from 0, with the steps 2/(t + 2)."""
    rng = np.random.default_rng(seed)
    Y, seen = rng.normal(size=(7, 5)).astype(np.float32), rng.random((7, 5)) < 0.6

    def fun(X):
        return np.sum((seen * (X - Y)) ** 2) / 2, seen * (X - Y)

    rows = [X := np.zeros((7, 5), np.float32)]
    for t in range(20):
        U, _, Vt = np.linalg.svd(G := fun(X)[1])
        k = int(mistake == "second pair" and t > 5)
        u, v = U[:, k], Vt[k]
        if mistake == "one power iteration":
            u = G.sum(axis=1) / np.linalg.norm(G.sum(axis=1))
            v = u @ G / np.linalg.norm(u @ G)
        keep = 1 if mistake == "forgets to shrink" else t / (t + 2)
        rows.append(X := keep * X - 2 / (t + 2) * 4 * np.outer(u, v))
    return Run(fun, fwref.NuclearBall(4), rows, {"method": "fw", "step": "open_loop"})


@with_mistakes("cap is 1", "weights not rescaled", "away atom is the lightest")
def box_qp(seed, mistake):
    """Away steps in lists, with a golden-section search. Light atoms are removed."""
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(9, 6)), 2 * rng.normal(size=9)

    def fun(x):
        return np.sum((A @ x - y) ** 2), 2 * A.T @ (A @ x - y)

    x, weights, rows = np.zeros(6), {(0.0,) * 6: 1.0}, []
    for _ in range(30):
        rows.append(x.tolist())
        g = fun(x)[1]
        s, v = tuple(1.0 * (g < 0)), max(weights, key=lambda v: g @ v)
        if g @ (x - s) < 1e-3:
            break
        if mistake == "away atom is the lightest":
            v = min(weights, key=weights.get)
        sign, atom, cap = 1, s, 1.0
        if g @ (v - x) > g @ (x - s):
            sign, atom = -1, v
            cap = 1.0 if mistake == "cap is 1" else weights[v] / (1 - weights[v])
        d = np.array(atom) - x
        gamma = sign * golden(lambda c: fun(x + sign * c * d)[0], cap)  # noqa: B023
        if not (sign < 0 and mistake == "weights not rescaled"):
            weights = {u: (1 - gamma) * w for u, w in weights.items()}
        weights[atom] = weights.get(atom, 0) + gamma
        weights = {u: w for u, w in weights.items() if w > 1e-6}
        x = x + gamma * d
    return Run(fun, fwref.Box(0, 1), rows, {"method": "away", "step": "exact"})


@with_mistakes("bounds forgotten", "no cap", "stale gradient")
def portfolio(seed, mistake):
    """Pairwise steps of the best length, over a polytope."""
    rng = np.random.default_rng(seed)
    F, mean, sector = rng.normal(size=(8, 5)), rng.random(5), [[1, 1, 0, 0, 0]]
    rules = {"A_ub": sector, "b_ub": [0.5], "A_eq": [[1] * 5], "b_eq": [1]}
    bounds = 0, 1 if mistake == "bounds forgotten" else 0.4

    def fun(x):
        return np.sum((F @ x) ** 2) / 8 - mean @ x, F.T @ F @ x / 4 - mean

    x = linprog(-mean, **rules, bounds=(0, 0.4)).x
    rows, weights = [x], {tuple(x.round(9)): 1.0}
    for t in range(10):
        g = fun(rows[max(t - (mistake == "stale gradient"), 0)])[1]
        s, v = linprog(g, **rules, bounds=bounds).x, max(weights, key=lambda v: g @ v)
        if g @ (x - s) < 1e-8:
            break
        gamma = 4 * g @ (v - s) / np.sum((F @ (s - v)) ** 2)
        gamma = min(gamma, 1 if mistake == "no cap" else weights[v])
        weights[v] -= gamma
        weights[tuple(s.round(9))] = weights.get(tuple(s.round(9)), 0) + gamma
        weights = {u: w for u, w in weights.items() if w > 0}
        rows.append(x := x + gamma * (s - v))
    domain = fwref.Polytope(**rules, bounds=(0, 0.4))
    return Run(fun, domain, rows, {"method": "pairwise", "step": "exact"})


@with_mistakes("no abs", "radius left out", "counts from 1")
def sparse_lasso(seed, mistake):
    """A lasso from 0 that keeps its iterates in one sparse float32 matrix."""
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(15, 40)), rng.normal(size=15)

    def fun(x):
        return np.sum((A @ x - y) ** 2) / 2, A.T @ (A @ x - y)

    X = np.zeros((26, 40), np.float32)
    for t in range(25):
        g, gamma = fun(X[t])[1], 2 / (t + 2 + (mistake == "counts from 1"))
        j = np.argmax(g if mistake == "no abs" else abs(g))
        X[t + 1] = (1 - gamma) * X[t]
        X[t + 1, j] -= (
            gamma * np.sign(g[j]) * (1 if mistake == "radius left out" else 3)
        )
    options = {"method": "fw", "step": "open_loop"}
    return Run(fun, fwref.L1Ball(3), scipy.sparse.csr_array(X), options)


@with_mistakes("claims the threshold", "steps from 0")
def lazy_top_k(seed, mistake):
    """A lazy method with its own LMO. It repeats a row when it lowers its threshold."""
    rng = np.random.default_rng(seed)
    target = rng.random(9)

    def fun(x):
        return (x - target) @ (x - target) / 2, x - target

    def lmo(g):
        return 1.0 * np.isin(np.arange(9), np.argsort(g)[:3])

    rows, cache = [x := lmo(target)], []
    phi = fun(x)[1] @ (x - lmo(fun(x)[1]))
    for _ in range(40):
        g = fun(x)[1]
        s = next((s for s in cache if g @ (x - s) >= phi / 2), None)
        if s is None:
            cache.append(s := lmo(g))
        if g @ (x - s) < phi / 2:
            phi /= 2
        else:
            d = s if mistake == "steps from 0" else s - x
            x = x + min(g @ (x - s) / (d @ d), 1) * d
        rows.append(x)
    tol = phi / 100 if mistake == "claims the threshold" else None
    return Run(
        fun, lmo, rows, {"method": "fw", "step": "exact", "delta": 0.1, "tol": tol}
    )


@with_mistakes("step lacks the - 1", "v among all points", "not renormalized")
def optimal_design(seed, mistake):
    """Wolfe and Atwood's D-optimal design, from uniform weights, in eight decimals."""
    points = np.random.default_rng(seed).normal(size=(12, 3))

    def fun(u):
        M = points.T * u @ points
        return -np.linalg.slogdet(M)[1], -np.sum(points @ np.linalg.inv(M) * points, 1)

    rows = [u := np.full(12, 1 / 12)]
    for _ in range(40):
        w = -fun(u)[1]
        i = np.where(
            (u > 1e-12) | (mistake == "v among all points"), w, np.inf
        ).argmin()
        j = w.argmax() if w.max() - 3 >= 3 - w[i] else i
        if w.max() - 3 < 1e-3:
            break
        gamma = (w[j] / 3 - 1) / (w[j] - (mistake != "step lacks the - 1"))
        gamma = max(gamma if w[j] > 1 else -np.inf, -u[j] / (1 - u[j]))
        u = u * (1 if gamma < 0 and mistake == "not renormalized" else 1 - gamma)
        u[j] += gamma
        rows.append(u)
    options = {"method": "away", "step": "exact"}
    return Run(fun, fwref.Simplex(), np.round(rows, 8), options)


@with_mistakes("local step to s", "compares with half the gap", "no cap")
def blended_cube(seed, mistake):
    """Blended steps in float32 with its own LMO. The center serves as an atom."""
    rng = np.random.default_rng(seed)
    A, y = np.float32(rng.normal(size=(10, 5))), np.float32(3 * rng.normal(size=10))

    def fun(x):
        return np.sum(np.log(np.cosh(A @ x - y))), A.T @ np.tanh(A @ x - y)

    def lmo(g):
        return np.where(g > 0, -1, 1).astype(np.float32)

    rows, weights = [x := np.zeros(5, np.float32)], {(0,) * 5: 1.0}
    for _ in range(25):
        g = fun(x)[1]
        s, ranked = tuple(lmo(g)), sorted(weights, key=lambda v: g @ v)
        u, v, gap = ranked[0], ranked[-1], g @ (x - s)
        if gap < 0.01:
            break
        share = 0.5 if mistake == "compares with half the gap" else 1
        if g @ np.subtract(v, u) >= share * gap:
            s = s if mistake == "local step to s" else u
            d = np.float32(s) - np.float32(v)
            gamma = armijo(fun, x, d, -g @ d, 1 if mistake == "no cap" else weights[v])
            weights[v] -= gamma
        else:
            gamma = armijo(fun, x, d := np.float32(s) - x, gap, 0.9)
            weights = {u: (1 - gamma) * w for u, w in weights.items()}
        weights[s] = weights.get(s, 0) + gamma
        weights = {u: w for u, w in weights.items() if w > 0}
        rows.append(x := x + gamma * d)
    return Run(fun, lmo, rows, {"method": "blended", "step": "any"})


@with_mistakes("largest eigenvalue", "search ends early", "logs every other step")
def tomography(seed, mistake):
    """A density matrix from the mixed state, with SciPy's bounded search."""
    rng = np.random.default_rng(seed)
    probes, shares = rng.normal(size=(10, 4)), rng.dirichlet(np.ones(10))

    def fun(X):
        p = np.sum(probes @ X * probes, axis=1)
        return -shares @ np.log(p), -probes.T * (shares / p) @ probes

    rows = [X := np.eye(4) / 4]
    for _ in range(15):
        v = np.linalg.eigh(fun(X)[1])[1][:, -(mistake == "largest eigenvalue")]
        D, end = np.outer(v, v) - X, 0.05 if mistake == "search ends early" else 1
        found = minimize_scalar(lambda c: fun(X + c * D)[0], bounds=(0, end))  # noqa: B023
        rows.append(X := X + found.x * D)
    rows = rows[:: 1 + (mistake == "logs every other step")]
    return Run(fun, fwref.Spectrahedron(), rows, {"method": "fw", "step": "exact"})
