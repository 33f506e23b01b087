"""Random batches whose gradients span many orders of magnitude within the set."""

from typing import Any, NamedTuple

import numpy as np

import fwref


class Batch(NamedTuple):
    """The arguments of `minimize_batch`."""

    fun: Any
    domain: Any
    x0: Any
    options: dict

    def solve(self, **options):
        return fwref.minimize_batch(
            self.fun, self.domain, self.x0, **self.options, **options
        )


class NegativeLog:
    def value(self, z, y):
        return -y * np.log(z)

    def derivative(self, z, y):
        return -y / z


class Exponential:
    def value(self, z, y):
        return np.exp(-y * z)

    def derivative(self, z, y):
        return -y * np.exp(-y * z)


def mixture(X, L):
    z = L @ X[:, :, None]
    return -np.log(z).mean(axis=(1, 2)), -(L / z).mean(axis=1)


def _callable(fun, domain, x0, *args):
    return Batch(fun, domain, x0, {"args": args, "jac": True})


def _starts(rng, k, p):
    """Return points of the simplex. Every other one has entries down to 1e-30."""
    x0 = 10.0 ** (-30 * rng.random((k, p)) * (np.arange(k) % 2)[:, None])
    return x0 / x0.sum(axis=1, keepdims=True)


def _likelihoods(rng, n, p):
    """Return a matrix in which some components explain only a few rows."""
    depth = rng.choice([5, 20, 50, 300])
    owners = rng.choice(p, n, p=rng.dirichlet(np.full(p, 0.3)))
    owners[0] = rng.integers(p)
    if rng.random() < 0.5:
        L = 10.0 ** (-depth * rng.random((n, p)) ** rng.choice([0.1, 1, 3]))
        L[np.arange(n), owners] = 1
        return L
    squares = (owners[:, None] + 0.3 * rng.standard_normal((n, 1)) - np.arange(p)) ** 2
    return 10.0 ** (-depth * squares / squares.max())


def likelihood(rng, k, n, p):
    L = np.stack([_likelihoods(rng, n, p) for _ in range(k)])
    return _callable(mixture, fwref.Simplex(), _starts(rng, k, p), L)


def likelihood_model(rng, k, n, p):
    counts = rng.integers(1, 5, (k, n)).astype(float)
    f = fwref.LinearModel(_likelihoods(rng, n, p), counts, NegativeLog())
    return Batch(f, fwref.Simplex(), _starts(rng, k, p), {})


def barrier(rng, k, n, p):
    def fun(X, C, mu):
        return (C * X - mu * np.log(X)).sum(axis=1), C - mu / X

    C, mu = rng.standard_normal((k, p)), 10.0 ** rng.uniform(-4, 0, (k, 1))
    domain = [fwref.Simplex(), fwref.Box(0, 1)][rng.integers(2)]
    return _callable(fun, domain, _starts(rng, k, p), C, mu)


def entropy(rng, k, n, p):
    def fun(X, C):
        return (X * (np.log(X) + C)).sum(axis=1), np.log(X) + C + 1

    C = rng.standard_normal((k, p)) * rng.uniform(0.3, 5, (k, 1))
    domain = [fwref.Simplex(), fwref.Box(0, 1)][rng.integers(2)]
    return _callable(fun, domain, _starts(rng, k, p), C)


def _margins(rng, k, n, p):
    """Return features, labels, a set, and starts of which every other is an atom."""
    A, radius = rng.standard_normal((n, p)), rng.choice([1.0, 10, 30])
    Y = np.sign(rng.standard_normal((k, p)) @ A.T + 2 * rng.standard_normal((k, n)))
    domain = [
        fwref.L1Ball(radius),
        fwref.L2Ball(radius),
        fwref.Box(-radius / p, radius / p),
    ][rng.integers(3)]
    x0 = [i % 2 * domain.lmo(rng.standard_normal(p)) for i in range(k)]
    return A, Y, domain, np.array(x0)


def exponential(rng, k, n, p):
    A, Y, domain, x0 = _margins(rng, k, n, p)

    def fun(X, Y):
        terms = np.exp(-Y * (X @ A.T))
        return terms.mean(axis=1), -(Y * terms) @ A / n

    return _callable(fun, domain, x0, Y)


def exponential_model(rng, k, n, p):
    A, Y, domain, x0 = _margins(rng, k, n, p)
    return Batch(fwref.LinearModel(A, Y, Exponential()), domain, x0, {})


KINDS = [likelihood, likelihood_model, barrier, entropy, exponential, exponential_model]
