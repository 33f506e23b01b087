"""Jobs for which people choose Frank-Wolfe: kernels, networks, matchings and matrices.

Each function returns the arguments of `minimize`. All data are generated.
"""

from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

import fwref


def job(fun, domain, x0=None, **more):
    own = {} if x0 is None else {"x0": x0, "jac": True}
    return {"fun": fun, "domain": domain, **own, **more}


def kernel(points, kind="rbf", width=1.0):
    if kind == "polynomial":
        return (1 + points @ points.T / points.shape[1]) ** 3
    squares = cdist(points, points, "sqeuclidean") / width**2
    return np.exp(-squares / 2 if kind == "rbf" else -np.sqrt(squares))


def one_class_svm(n=3000, dim=2, kind="rbf", width=1.0, seed=0):
    K = kernel(np.random.default_rng(seed).standard_normal((n, dim)), kind, width)
    return job(fwref.Quadratic(K, np.zeros(n)), fwref.CappedSimplex(10 / n))


def enclosing_ball(n=2000, seed=0):
    """The smallest ball around the points in the kernel's space, as a callable."""
    K = kernel(np.random.default_rng(seed).standard_normal((n, 3)), width=1.5)

    def fun(x):
        Kx = K @ x
        return x @ Kx - 1, 2 * Kx

    return job(fun, fwref.Simplex(), np.eye(1, n)[0])


def mean_matching(n=1500, seed=0):
    """Reweight a sample so that its kernel mean is that of a shifted one."""
    points = np.random.default_rng(seed).standard_normal((n + 300, 2))
    points[n:] = 0.7 * points[n:] + 0.5
    K = kernel(points, width=0.7)
    f = fwref.Quadratic(K[:n, :n], -K[:n, n:].mean(axis=1))
    return job(f, fwref.CappedSimplex(20 / n), tol=1e-6)


def svm_dual(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((n, 2))
    y = np.sign(points.prod(axis=1) + 0.2 * rng.standard_normal(n))
    f = fwref.Quadratic(np.outer(y, y) * kernel(points), -np.ones(n))
    return job(f, fwref.Box(0.0, 1.0), tol=1e-5)


def relu(z):
    return np.maximum(z, 0), z > 0


def tanh(z):
    return (a := np.tanh(z)), 1 - a**2


def softplus(z):
    return np.logaddexp(0, z), expit(z)


def log_softmax(logits):
    shifted = logits - logits.max()
    return shifted - np.log(np.exp(shifted).sum())


def attack(activation=relu, domain=None, dtype=np.float64, dropout=0.0, seed=0):
    """Move an input toward a target class of a network with two hidden layers."""
    rng, sizes = np.random.default_rng(seed), (64, 100, 100, 10)
    layers = [
        (rng.standard_normal((m, n)) * (2 / n) ** 0.5).astype(dtype)
        for n, m in pairwise(sizes)
    ]
    image = rng.random(64).astype(dtype)

    def fun(change):
        a, slopes = image + change, []
        for W in layers[:-1]:
            a, slope = activation(W @ a)
            kept = rng.random(a.size) >= dropout if dropout else True
            a, slopes = a * kept, [*slopes, slope * kept]
        log_p = log_softmax(layers[-1] @ a)
        gradient = layers[-1].T @ np.exp(log_p) - layers[-1][3]
        for W, slope in zip(layers[-2::-1], slopes[::-1], strict=True):
            gradient = W.T @ (slope * gradient)
        return -log_p[3], gradient

    return job(fun, domain or fwref.Box(-0.1, 0.1), np.zeros(64, dtype))


def layer(activation=relu, domain=None, n=500, seed=0, **more):
    """Fit the 64 × 100 weights of a hidden layer, under a fixed read-out."""
    rng = np.random.default_rng(seed)
    X, out = rng.standard_normal((n, 64)), rng.standard_normal(100) / 10
    y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]

    def fun(W):
        a, slope = activation(X @ W)
        error = a @ out - y
        return error @ error / (2 * n), X.T @ (slope * np.outer(error / n, out))

    W0 = rng.standard_normal((64, 100)) / 200
    return job(fun, domain or fwref.LpBall(1.5, 10), W0, **more)


def saturated_softmax(margin=20, sign=-1, seed=0):
    """Change, in float32, the cross-entropy of a class that leads by this margin."""
    W = np.random.default_rng(seed).standard_normal((10, 50)).astype(np.float32)
    is_class = np.eye(10, dtype=np.float32)[0]

    def fun(x):
        log_p = log_softmax(W @ x + margin * is_class)
        return -sign * log_p[0], sign * (np.exp(log_p) - is_class) @ W

    return job(fun, fwref.L1Ball(60), np.zeros(50, np.float32))


def assignment_data(n=100, kind="plane", seed=0):
    """Two matrices A and B, for minimizing trace(Aᵀ X B Xᵀ) over permutations."""
    rng = np.random.default_rng(seed)
    if kind == "plane":
        places, flows = rng.random((n, 2)), np.triu(rng.random((n, n)), 1)
        return cdist(places, places), flows + flows.T
    if kind == "uniform":
        return rng.random((n, n)), rng.random((n, n))
    edges, order = np.triu(rng.random((n, n)) < 0.1, 1), rng.permutation(n)
    noisy = edges ^ np.triu(rng.random((n, n)) < 0.02, 1)
    return -1.0 * (edges | edges.T), 1.0 * (noisy | noisy.T)[order][:, order]


def assignment(n=100, kind="plane", seed=0, **more):
    A, B = assignment_data(n, kind, seed)

    def fun(X):
        AXB = A @ X @ B.T
        return np.vdot(X, AXB), AXB + A.T @ X @ B

    return job(fun, fwref.Birkhoff(), np.full((n, n), 1 / n), **more)


def convex_matching(n=50, seed=0):
    A, B = abs(np.array(assignment_data(n, "graphs", seed)))

    def fun(X):
        R = A @ X - X @ B
        return np.vdot(R, R) / 2, A @ R - R @ B

    return job(fun, fwref.Birkhoff(), np.full((n, n), 1 / n), tol=1e-4)


def nearest(M, domain, x0):
    return job(lambda X: (np.vdot(X - M, X - M) / 2, X - M), domain, x0)


def spiked(n, seed=0):
    """A symmetric matrix whose least eigenvalue is well apart from the others."""
    rng = np.random.default_rng(seed)
    noise, u = rng.standard_normal((n, n)), rng.standard_normal(n)
    return (noise + noise.T) / (2 * n) ** 0.5 - 6 * np.outer(u, u) / (u @ u)


def density_matrix(n=1500):
    return nearest(-spiked(n) / 10, fwref.Spectrahedron(), np.eye(n) / n)


def doubly_stochastic(n=200):
    """The nearest one to a random matrix, in a norm that mixes the rows."""
    rng = np.random.default_rng(0)
    M, A = rng.random((n, n)) * 2 / n**0.5, kernel(rng.random((n, 2)), width=0.05)
    A += 0.1 * np.eye(n)

    def fun(X):
        gradient = A @ (X - M)
        return np.vdot(gradient, X - M) / 2, gradient

    return job(fun, fwref.Birkhoff(), np.eye(n))


JOBS = {
    "one-class SVM": one_class_svm,
    "quadratic assignment": assignment,
    "ReLU attack": attack,
    "ReLU attack, float32": lambda: attack(dtype=np.float32),
    "attack with dropout": lambda: attack(dropout=0.2),
    "ReLU layer": lambda: layer(max_time=6),
    "softmax, margin 20": saturated_softmax,
    "softmax, margin 90": lambda: saturated_softmax(90),
    "one-class, Laplacian": lambda: one_class_svm(1500, 5, "laplacian", 2.0, seed=1),
    "one-class, polynomial": lambda: one_class_svm(2000, 4, "polynomial", seed=2),
    "enclosing ball": enclosing_ball,
    "mean matching": mean_matching,
    "SVM dual": svm_dual,
    "tanh attack": lambda: attack(tanh, fwref.L2Ball(1.0), seed=1),
    "softplus attack": lambda: attack(softplus, fwref.L1Ball(3.0), seed=2),
    "tanh layer": lambda: layer(tanh, fwref.NuclearBall(4), 200, tol=1e-5),
    "uniform assignment": lambda: assignment(60, "uniform"),
    "graph matching": lambda: assignment(150, "graphs"),
    "convex matching": convex_matching,
}
