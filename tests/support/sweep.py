"""Seeded problems with structure, whose answers NumPy and SciPy check alone.

    python -m tests.support.sweep FIRST STOP [FILE]

It prints each fault, and writes a line of JSON for each problem to FILE. It uses only
public names, so with PYTHONPATH it runs on any release.
"""

import json
import os
import sys
import time
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment, nnls
from scipy.special import expit, logsumexp, softmax

import fwref

EPS = np.finfo(float).eps
HONEST = "converged", "max_iter", "max_time", "stalled"


class Set(NamedTuple):
    domain: Any
    shape: tuple
    lowest: Any  # the least ⟨G, s⟩ over the set
    outside: Any  # the violation of x, in the units of x
    size: float


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def structured(rng, shape):
    """Return an array of order 1, mostly with ties or repeated singular values."""
    m, n = shape if len(shape) == 2 else (1, shape[0])
    U, V = (np.linalg.qr(rng.standard_normal((k, min(m, n))))[0] for k in (m, n))
    return pick(
        rng, rng.standard_normal((m, n)), rng.random((m, n)), np.eye(m, n),
        np.ones((m, n)), rng.integers(-2, 3, (m, n)) * 1.0, U @ V.T,
        U * rng.integers(1, 3, min(m, n)) @ V.T, 0.1 * rng.standard_normal((m, n)),
    ).reshape(shape)  # fmt: skip


def assignment(G):
    """The best permutation matrix. A huge cost is avoided exactly, if it can be."""
    s, smallest = np.zeros(G.shape, G.dtype), abs(G[G != 0]).min(initial=np.inf)
    try:
        s[linear_sum_assignment(np.where(G > 1e9 * smallest, np.inf, G))] = 1
    except ValueError:
        s[linear_sum_assignment(G)] = 1
    other = linear_sum_assignment(G)
    if G[other].sum(dtype=float) < G[s > 0].sum(dtype=float):
        s[:] = 0
        s[other] = 1
    return s


def plans(domain, a, b, unit):
    """Plans with whole masses, each of which is an assignment of unit masses."""
    rows, cols = np.repeat(np.arange(a.size), a), np.repeat(np.arange(b.size), b)

    def lowest(G):
        costs = G[np.ix_(rows, cols)]
        return unit * costs[assignment(costs) > 0].sum()

    def outside(x):
        errors = np.r_[x.sum(1) - unit * a, x.sum(0) - unit * b]
        return max(abs(errors).max(), -x.min())

    return Set(domain, (a.size, b.size), lowest, outside, unit * max(*a, *b))


def vector_set(rng, kind, r):
    n, norm = int(pick(rng, 1, 2, 3, 5, 12, 40)), np.linalg.norm
    k = int(rng.integers(1, n + 1))
    if kind == "l1":
        parts = fwref.L1Ball(r), lambda G: -r * abs(G).max(), lambda x: norm(x, 1) - r
    elif kind in ("simplex", "own"):
        at_most = kind == "simplex" and rng.random() < 0.3
        parts = (
            (lambda G: r * (np.arange(n) == G.argmin()).astype(G.dtype))
            if kind == "own"
            else fwref.Simplex(r, at_most=at_most),
            lambda G: r * min(G.min(), 0 if at_most else np.inf),
            lambda x: max(-x.min(), x.sum() - r, 0 if at_most else r - x.sum()),
        )
    elif kind == "lp":
        p, q = pick(rng, (1, np.inf), (1.5, 3), (2, 2), (2, 2), (5, 1.25), (np.inf, 1))
        parts = fwref.LpBall(p, r), lambda G: -r * norm(G, q), lambda x: norm(x, p) - r
    elif kind == "ksparse":
        parts = (
            fwref.KSparse(k, r),
            lambda G: -r * np.sort(abs(G))[-k:].sum(),
            lambda x: max(abs(x).max(), abs(x).sum() / k) - r,
        )
    elif kind == "capped":
        cap = r / k * pick(rng, 1, 1, 1.5)
        filling = np.clip(r - cap * np.arange(n), 0, cap)
        parts = (
            fwref.CappedSimplex(cap, r),
            lambda G: np.sort(G) @ filling,
            lambda x: max(-x.min(), x.max() - cap, abs(x.sum() - r)),
        )
    elif kind == "groups":
        labels = np.arange(n) % k

        def norms(a):
            return np.sqrt(np.bincount(labels, a * a))

        parts = (
            fwref.GroupL1Ball(labels, r),
            lambda G: -r * norms(G).max(),
            lambda x: norms(x).sum() - r,
        )
    elif kind == "box":
        low = r * rng.integers(-1, 2, n)
        high = low + r * rng.integers(0, 3, n)
        parts = (
            fwref.Box(low.tolist(), high.tolist()),
            lambda G: np.minimum(G * low, G * high).sum(),
            lambda x: np.maximum(low - x, x - high).max(),
        )
    elif kind == "hull":
        atoms = r * structured(rng, (int(pick(rng, 1, 3, 20)), n))
        system = np.vstack([atoms.T, r * np.ones(len(atoms))])
        parts = (
            fwref.ConvexHull(atoms.tolist()),
            lambda G: (atoms @ G).min(),
            lambda x: abs(system @ nnls(system, z := np.r_[x, r])[0] - z).max(),
        )
    else:  # a rotated cube, whose variables have no bounds or loose ones; or a cut cube
        Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
        bounds = pick(rng, (None, None), (-1e3 * r, 1e3 * r), (-1e11 * r, 1e11 * r))
        parts = (
            fwref.Polytope(np.r_[Q, -Q], np.full(2 * n, r), bounds=bounds),
            lambda G: -r * abs(Q @ G).sum(),
            lambda x: abs(Q @ x).max() - r,
        )
        if rng.random() < 0.5:
            parts = (
                fwref.Polytope(np.ones((1, n)), [k * r], bounds=(0, r)),
                lambda G: r * np.minimum(np.sort(G)[:k], 0).sum(),
                lambda x: max(-x.min(), x.max() - r, (x.sum() - k * r) / k),
            )
    return Set(parts[0], (n,), *parts[1:], r)


def matrix_set(rng, kind, r):
    m, n = (int(pick(rng, 1, 2, 3, 3, 5, 8, 30)) for _ in range(2))
    if kind in ("nuclear", "completion"):
        m, n = pick(rng, (m, n), (n, n))
        return Set(
            fwref.NuclearBall(r), (m, n), lambda G: -r * np.linalg.norm(G, 2),
            lambda x: np.linalg.norm(x, "nuc") - r, r,
        )  # fmt: skip
    m, n = min(m, 9), min(n, 9)
    if kind in ("birkhoff", "matching"):
        ones = np.ones(n, int)
        return plans(
            assignment if kind == "matching" else fwref.Birkhoff(), ones, ones, 1
        )
    if kind == "transport":
        a, b = (rng.multinomial(m + n, np.ones(k) / k) for k in (m, n))
        return plans(fwref.Transport((r * a).tolist(), (r * b).tolist()), a, b, r)
    k, cap = (1, r) if kind == "spectrahedron" else (int(rng.integers(1, n + 1)), 1)

    def outside(x):
        values = np.linalg.eigvalsh(x)
        errors = abs(x - x.T).max(), abs(values.sum() - k * cap)
        return max(-values.min(), values.max() - cap, *errors)

    return Set(
        fwref.Spectrahedron(r) if kind == "spectrahedron" else fwref.Fantope(k), (n, n),
        lambda G: cap * np.linalg.eigvalsh(G + G.T)[:k].sum() / 2, outside, k * cap,
    )  # fmt: skip


VECTORS = "l1 simplex own lp lp ksparse capped groups box hull polytope".split()  # noqa: SIM905
MATRICES = "nuclear birkhoff matching transport spectrahedron fantope".split()  # noqa: SIM905


def draw_set(rng, kind, r):
    if kind != "product":
        return (vector_set if kind in VECTORS else matrix_set)(rng, kind, r)
    blocks = [draw_set(rng, pick(rng, *VECTORS, *MATRICES), r) for _ in range(2)]
    blocks.append(blocks[1])
    ends = np.cumsum([np.prod(block.shape) for block in blocks])

    def cut(a):
        pairs = zip(blocks, np.split(a, ends[:-1]), strict=True)
        return [(block, part.reshape(block.shape)) for block, part in pairs]

    return Set(
        fwref.Product([(block.domain, block.shape) for block in blocks]),
        (int(ends[-1]),),
        lambda G: sum(block.lowest(part) for block, part in cut(G)),
        lambda x: max(block.outside(part) for block, part in cut(x)),
        max(block.size for block in blocks),
    )


def linear_model(rng, n, r, dtype):
    """Return a built-in objective, and its f, gradient and gradient's terms."""
    A = (structured(rng, (pick(rng, 4, 30), n)) / r).astype(dtype)
    loss, l2 = pick(rng, "squared", "huber", "logistic"), pick(rng, 0, 0.1) / r**2
    y = structured(rng, (len(A),)).astype(dtype)
    y = np.resize([1, -1], len(A)).astype(dtype) if loss == "logistic" else y
    kind = {"squared": fwref.LeastSquares, "huber": fwref.Huber}.get(
        loss, fwref.Logistic
    )
    intercept = bool(rng.random() < 0.3)
    f = kind(A, y, l2=l2, intercept=intercept)
    A, y = A.astype(float), y.astype(float)

    def slopes(z):
        if loss == "logistic":
            return -y * expit(-y * z)
        return z - y if loss == "squared" else np.clip(z - y, -1, 1)

    def exact(x):
        z = A @ x
        if intercept:
            far = abs(z).max() + abs(y).max() + 50
            z = z + brentq(
                lambda b: slopes(z + b).sum(), -far, far, xtol=1e-17, maxiter=2000
            )
        terms = abs(A).T @ (abs(A) @ abs(x) + abs(y) + abs(z)) / len(A) + l2 * abs(x)
        return A.T @ slopes(z) / len(A) + l2 * x, terms

    return f, exact


def draw_objective(rng, kind, C, dtype):
    """Return f for `minimize`, its `jac`, and x ↦ (∇f, its terms' sizes) in float64."""
    shape, r, scale = C.shape, C.size, pick(rng, 1, 1, 1, 1e-6, 1e5, 1e9)
    M = (r * pick(rng, 0.1, 1, 2, 2) * structured(rng, shape)).astype(dtype)
    if kind == "completion":
        seen = rng.random(shape) < pick(rng, 1, 1, 0.5)
        seen[0, 0] = True
        rows, cols = (each.tolist() for each in np.nonzero(seen))
        f = fwref.MatrixCompletion(rows, cols, M[seen], shape, loss="squared")
        return (
            f,
            None,
            lambda x: (seen * (x - M) / seen.sum(), (abs(x) + abs(M)) / seen.sum()),
        )
    form = pick(
        rng, "linear", "huge", "distance", "distance", "quadratic", "lse", "model"
    )
    if form == "model" and len(shape) == 1:
        f, exact = linear_model(rng, shape[0], r, dtype)
        return f, None, exact
    c = scale / r * structured(rng, shape)
    if form == "huge":
        is_huge = rng.random(shape) < 0.2
        c = np.where(is_huge, scale / r * 10.0 ** rng.integers(11, 19, shape), abs(c))
    W = np.geomspace(1, pick(rng, 1, 1, 100, 1e5), M.size).reshape(shape) * scale / r**2
    W = (0 if form in ("linear", "huge") else 1) * W.astype(dtype)
    c = (c * (form != "distance")).astype(dtype)
    if form == "quadratic" and len(shape) == 1:
        c = (c - W * M).astype(dtype)
        return (
            fwref.Quadratic(np.diag(W), c),
            None,
            lambda x: (W * x + c, abs(W * x) + abs(c)),
        )

    def fun(x):
        z = x.astype(float)
        if form == "lse":
            u = (z - M) / r
            return scale * logsumexp(u), scale / r * softmax(u)
        return np.sum(W * (z - M) ** 2 / 2 + c * z), W * (z - M) + c

    return fun, True, lambda x: (G := fun(x)[1], abs(G))


def merging(rng):
    """A run of thousands of steps, in which the active set reaches its limit."""
    W, M = np.logspace(0, 2, 256).reshape(16, 16), rng.random((16, 16)) / 8
    ones = np.ones(16, int)

    def fun(x):
        return np.sum(W * (x - M) ** 2) / 2 + x.sum(), W * (x - M) + 1

    C = plans(pick(rng, assignment, fwref.Birkhoff()), ones, ones, 1)
    options = {"jac": True, "x0": np.eye(16), "method": "away", "tol": 1e-3}
    return "merging", C, fun, lambda x: (G := fun(x)[1], abs(G)), options


def draw(seed):
    rng = np.random.default_rng(seed)
    if seed % 500 == 499:
        return merging(rng)
    kind = pick(rng, *VECTORS, *MATRICES, "product", "completion", "completion")
    dtype = pick(rng, np.float64, np.float64, np.float32)
    C = draw_set(rng, kind, pick(rng, 1.0, 1.0, 0.5, 2.0**-13, 2.0**17))
    f, jac, exact = draw_objective(rng, kind, C, dtype)
    methods = ["auto"] * 4 + ["fw", "mp"]
    if kind != "completion":
        methods += ["away", "pairwise", "blended", "lazy", "corrective"]
    methods += ["dicg"] * (kind in ("capped", "box", "birkhoff", "transport"))
    methods += ["block"] * 2 * (kind == "product")
    methods += ["stochastic"] * isinstance(f, fwref.LinearModel)
    options = {"jac": jac, "method": pick(rng, *methods), "max_iter": 150}
    if options["method"] == "mp" and jac:  # over a span, f might have no minimum
        options["method"] = "auto"
    if jac:
        lmo = getattr(C.domain, "lmo", C.domain)
        options["x0"] = lmo(structured(rng, C.shape).astype(dtype))
    elif options["method"] in ("fw", "away", "pairwise") and "own" not in kind:
        options["step"] = pick(rng, "backtracking", "backtracking", "fixed", "exact")
    if rng.random() < 0.4:
        G = exact(np.full(C.shape, C.size / np.prod(C.shape)))[0]
        typical = np.median(abs(G)) * C.size
        options["tol"] = pick(rng, 1e-3, 1e-6, 1e-10, 1e-14) * float(typical)
    if rng.random() < 0.02:
        options["max_iter"] = 3000
    return kind, C, f, exact, options


def judge(seed):
    """Solve one problem, and return a record whose "fault" is None if all is true."""
    kind, C, f, exact, options = draw(seed)
    record = {"seed": seed, "kind": kind, "method": options["method"], "fault": None}
    started = time.process_time()
    try:
        result = fwref.minimize(f, C.domain, **options, max_time=20)
    except Exception as error:
        return record | {"fault": "raised", "status": repr(error)[:200]}
    record["seconds"] = time.process_time() - started
    x = result.x.to_dense() if kind == "completion" else result.x
    eps = float(np.finfo(x.dtype).eps)
    if kind == "completion" and eps > EPS:
        parts = result.x.__getstate__()
        U, w, V = (parts[key].astype(float) for key in ("U", "weights", "V"))
        x = U.T * w @ V
    x = x.astype(float)
    G, terms = exact(x)
    lowest = C.lowest(G)
    gap = np.vdot(G, x) - lowest
    if is_span := options["method"] == "mp":
        gap = -min(lowest, C.lowest(-G))
    # What this recomputation may itself be off by.
    reach = abs(x) + (C.size if not options["jac"] else 0)
    noise = 32 * EPS * (np.vdot(terms, reach) + abs(lowest))
    if kind in ("spectrahedron", "fantope"):
        noise += 2 * EPS * np.linalg.norm(G) * C.size
    record |= {
        "status": result.status, "gap": result.gap, "true": gap, "tol": result.tol,
        "eps": eps, "nit": result.nit, "noise": noise,
        "is_default": "tol" not in options,
    }  # fmt: skip
    is_outside = not is_span and C.outside(x) > (1e-9 if eps == EPS else 1e-4) * C.size
    if result.status not in HONEST:
        record["fault"] = "false alarm"
    elif result.success and (is_outside or gap > result.tol + noise):
        record["fault"] = "false success"
    elif gap > result.gap + noise + eps * (np.vdot(terms, reach) + abs(lowest)):
        record["fault"] = "low gap"
    return record


if __name__ == "__main__":
    counts = Counter()
    with open(sys.argv[3] if sys.argv[3:] else os.devnull, "w") as file:
        for seed in range(int(sys.argv[1]), int(sys.argv[2])):
            record = judge(seed)
            counts[record["fault"] or record["status"]] += 1
            print(json.dumps(record, default=float), file=file, flush=True)
            if record["fault"]:
                print(record, flush=True)
    print(dict(counts))
