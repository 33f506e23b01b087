"""Generated problems whose gradient is huge near the boundary, or far away."""

import numpy as np

import fwref


class NegativeLog:
    def value(self, z, y):
        return -np.log(z)

    def derivative(self, z, y):
        return -1 / z


class Poisson:
    def value(self, z, y):
        return np.exp(z) - y * z

    def derivative(self, z, y):
        return np.exp(z) - y


class Exponential:
    def value(self, z, y):
        return np.exp(-y * z)

    def derivative(self, z, y):
        return -y * np.exp(-y * z)


def as_callable(A, y, loss):
    def fun(x):
        z = A @ x
        return loss.value(z, y).mean(), A.T @ loss.derivative(z, y) / len(z)

    return fun


def mixture(rng, n, p):
    """Weights of Gaussians on a grid, for heavy-tailed data."""
    z = rng.standard_t(rng.choice([1, 2, 5]), n).clip(-25, 25)
    grid, width = np.linspace(z.min(), z.max(), p), rng.choice([0.5, 1, 2])
    L = np.exp(-(((z[:, None] - grid) / width) ** 2) / 2) + 1e-200
    return (L, np.zeros(n), NegativeLog()), fwref.Simplex(), simplex_start(rng, p)


def rare_rows(rng, n, p):
    """Likelihoods in which a few rows have one component alone to explain them."""
    L = rng.random((n, p)) ** rng.choice([1, 10])
    for j in rng.choice(p, min(p - 1, 3), replace=False):
        L[:, j] *= (tiny := 10 ** -rng.uniform(5, 60))
        L[j], L[j, j] = tiny, 1
    return (L, np.zeros(n), NegativeLog()), fwref.Simplex(), simplex_start(rng, p)


def counts(rng, n, p):
    A = rng.random((n, p)) * 10 ** rng.uniform(0, 2)
    y = rng.poisson(np.exp(A @ rng.normal(size=p) / A.max() / p**0.5))
    return (A, y.astype(float), Poisson()), *ball_and_start(rng, A)


def boosting(rng, n, p):
    A = rng.normal(size=(n, p)) * 10 ** rng.uniform(0, 1.5)
    y = np.sign(A[:, 0] + A.std() * rng.normal(size=n))
    return (A, y, Exponential()), *ball_and_start(rng, A)


def barrier(rng, n, p):
    B, c, mu = rng.normal(size=(p, p)), rng.normal(size=p), 10 ** rng.uniform(-6, 0)

    def fun(x):
        r = B @ x - c
        return r @ r / 2 - mu * np.log(x).sum(), B.T @ r - mu / x

    domain = [fwref.Simplex(), fwref.Box(0, 1)][rng.integers(2)]
    return fun, domain, simplex_start(rng, p)


def entropy(rng, n, p):
    c, mu = rng.normal(size=p), 10 ** rng.uniform(-1.5, 1)

    def fun(x):
        return c @ x + mu * x @ np.log(x), c + mu * (np.log(x) + 1)

    domain = [fwref.Simplex(), fwref.Box(0, 1)][rng.integers(2)]
    return fun, domain, simplex_start(rng, p)


def simplex_start(rng, p):
    x = (
        np.ones(p)
        if rng.random() < 0.6
        else 10 ** -rng.uniform(0, rng.choice([3, 12, 40]), p)
    )
    return x / x.sum()


def ball_and_start(rng, A):
    """A set, and a start with predictions of up to 100, or none."""
    radius = 10 ** rng.uniform(-1, 1)
    domain = [fwref.L1Ball(radius), fwref.L2Ball(radius), fwref.Box(-radius, radius)][
        rng.integers(3)
    ]
    x = domain.lmo(rng.normal(size=A.shape[1]))
    x = x * min(1, rng.uniform(0, 100) / abs(A @ x).max())
    return domain, [None, x, 0 * x][rng.integers(3)]


KINDS = mixture, rare_rows, counts, boosting, barrier, entropy


def draw(seed, scale=1):
    """Return the arguments of `minimize`, and the gap of a point in plain NumPy."""
    rng = np.random.default_rng(seed)
    n, p = scale * rng.integers(50, 400), scale * rng.integers(2, 16)
    given, domain, x0 = KINDS[seed % len(KINDS)](rng, n, p)
    plain = given if callable(given) else as_callable(*given)
    options = {"fun": plain, "jac": True, "domain": domain, "x0": x0}
    if not callable(given) and (x0 is None or rng.random() < 0.5):
        options |= {"fun": fwref.LinearModel(*given), "jac": None}
    if x0 is not None and rng.random() < 0.25:
        options["domain"] = domain.lmo

    def gap(x):
        gradient = plain(x)[1]
        return gradient @ (x - domain.lmo(gradient))

    return options, gap
