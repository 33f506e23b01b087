"""The later variants, beside plain NumPy transcriptions of their own."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import fwref
from fwref.engine.backend.matrix import DenseMatrix
from tests.support.libraries import host
from tests.support.problems import classification, iterates, objective_pair

A, Y = classification(40, 12)
F, PLAIN = objective_pair("logistic", A, Y)
THREE = fwref.Product([(fwref.Simplex(2), 4)] * 3)
# The 64 vertices of that product.
ATOMS = 2 * np.array([*map(np.concatenate, itertools.product(np.eye(4), repeat=3))])
VARIANTS = ["blended", "lazy", "dicg", "block", "stochastic"]


class Search:
    """Algorithm 2, with its choice of M."""

    def __init__(self):
        self.L = self.before = None

    def __call__(self, x, d, g, gamma_max, first=None):
        value, grad = PLAIN(x)
        if self.L is None:
            h = min(1e-3, gamma_max)
            change = PLAIN(x + h * d)[1] - grad
            M = first or np.linalg.norm(change) / np.linalg.norm(h * d)
        else:
            M = np.clip(
                g * g / (2 * (self.before - value) * (d @ d)), 0.9 * self.L, self.L
            )
        while True:
            gamma = min(g / (M * d @ d), gamma_max)
            if PLAIN(x + gamma * d)[0] <= value - gamma * g + gamma**2 * M * d @ d / 2:
                self.L, self.before = M, value
                return gamma
            M *= 2


def blended(is_lazy):
    atoms, search, Phi = 2 * np.eye(12), Search(), np.inf
    alpha = np.eye(12)[0]
    while True:
        yield (x := alpha @ atoms)
        scores, active = atoms @ PLAIN(x)[1], np.flatnonzero(alpha)
        u, v = active[scores[active].argmin()], active[scores[active].argmax()]
        local, gap = scores[v] - scores[u], scores @ alpha - scores.min()
        if not is_lazy:
            Phi = gap
        elif local < Phi and gap < Phi:
            Phi = gap / 2
        if local >= Phi:
            move, g, gamma_max = np.eye(12)[u] - np.eye(12)[v], local, alpha[v]
        else:
            move, g, gamma_max = np.eye(12)[scores.argmin()] - alpha, gap, 1
        alpha = alpha + search(x, move @ atoms, g, gamma_max) * move


def dicg():
    x, search = ATOMS[0], Search()
    while True:
        yield x
        scores, in_face = ATOMS @ PLAIN(x)[1], ~ATOMS[:, x < 1e-14].any(axis=1)
        d = ATOMS[scores.argmin()] - ATOMS[np.where(in_face, scores, -np.inf).argmax()]
        x = x + search(x, d, -PLAIN(x)[1] @ d, (x[d < 0] / 2).min()) * d


def block():
    x, rng, searches = ATOMS[0], np.random.default_rng(0), [Search() for _ in range(3)]
    yield x
    while True:
        for i in rng.permutation(3):
            grad, part, d = PLAIN(x)[1], slice(4 * i, 4 * i + 4), np.zeros(12)
            d[part] = 2 * np.eye(4)[grad[part].argmin()] - x[part]
            if (g := -grad @ d) > 0:
                curvature = (PLAIN(x + 1e-3 * d)[1] - grad) @ d / 1e-3
                first = max(curvature, g / 2) / (d @ d)
                yield (x := x + searches[i](x, d, g, 1, first) * d)


def stochastic(size, seed):
    x, rng, alpha, t = ATOMS[0], np.random.default_rng(seed), np.zeros(40), 0
    l2 = (PLAIN(x)[1] + A.T @ (Y / (1 + np.exp(Y * (A @ x)))) / 40)[0] / x[0]
    yield x
    while True:
        for rows in np.split(rng.permutation(40), range(size, 40, size)):
            alpha[rows] = -Y[rows] / (1 + np.exp(Y[rows] * (A[rows] @ x))) / 40
            s = ATOMS[(ATOMS @ (alpha @ A + l2 * x)).argmin()]
            x, t = x + 2 / (t + 2) * (s - x), t + 1
            yield x


@pytest.mark.parametrize(
    ("method", "domain", "plain"),
    [
        ("blended", fwref.Simplex(2), lambda: blended(False)),
        ("lazy", fwref.Simplex(2), lambda: blended(True)),
        ("dicg", THREE, dicg),
        ("block", THREE, block),
        (fwref.Stochastic(7, seed=5), THREE, lambda: stochastic(7, 5)),
    ],
    ids=VARIANTS,
)
def test_the_iterates_of_a_transcription(method, domain, plain, lib):
    expected = list(itertools.islice(plain(), 25))
    f = objective_pair("logistic", A, Y, lib.array, lib.array)[0]
    states = fwref.iterate(f, domain, lib.array(expected[0]), method=method, tol=0)
    found = [host(state.x) for state in itertools.islice(states, 25)]
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("matrix", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("method", VARIANTS)
def test_each_ends_on_a_true_gap(method, matrix, dtype):
    data = (A + 3).astype(dtype)
    f = fwref.Logistic(
        matrix(data), Y, 0.1, intercept=True, sample_weight=np.arange(40) % 3
    )
    tol = 1e-2 if method in ("block", "stochastic") else 1e-4
    result = fwref.minimize(f, THREE, method=method, tol=tol, trace=True)
    gradient = f.gradient(result.x)
    assert (result.success, result.method, result.x.dtype) == (True, method, dtype)
    assert gradient @ result.x - (ATOMS @ gradient).min() <= 1.01 * tol
    assert len(result.trace) == result.nit
    assert not fwref.check(result.trace).findings
    assert fwref.minimize(f, THREE, result, method=method, tol=2 * tol).nit == 0


@pytest.mark.parametrize("step", ["fixed", "open_loop", "exact", "dunn", "beck"])
@pytest.mark.parametrize("method", VARIANTS[:4])
def test_other_step_rules(method, step):
    result = fwref.minimize(F, THREE, method=method, step=step, tol=1e-2)
    assert result.success
    assert result.fun - fwref.minimize(F, THREE).fun <= 1e-2


@pytest.mark.parametrize(
    "domain",
    [
        fwref.Box(-np.arange(12) / 20, 0.1),
        fwref.LpBall(np.inf, 0.3),
        fwref.CappedSimplex(0.15),
        fwref.Polytope(A_eq=np.random.default_rng(0).random((3, 12)), b_eq=[1, 1, 1]),
    ],
    ids=lambda domain: type(domain).__name__,
)
def test_dicg_on_each_kind_of_its_sets(domain):
    result = fwref.minimize(F, domain, method="dicg", tol=1e-8)
    assert result.success
    assert result.fun == pytest.approx(fwref.minimize(F, domain).fun, abs=2e-8)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "dicg", "domain": fwref.L1Ball(1)}, "only bounds and equalities"),
        (
            {"method": "dicg", "domain": fwref.Polytope([np.ones(12)], [1])},
            "only bounds",
        ),
        ({"method": "block", "domain": fwref.Simplex()}, "a Product"),
        (
            {"method": "stochastic", "fun": fwref.Quadratic(np.eye(12), A[0])},
            "linear model",
        ),
        ({"method": "stochastic", "step": "exact"}, "step must be 'open_loop'"),
    ],
)
def test_a_method_that_does_not_apply_says_so_at_once(options, reason):
    with pytest.raises(ValueError, match=reason):
        fwref.iterate(**{"fun": F, "domain": THREE} | options)


@pytest.mark.slow
def test_what_each_was_invented_for(monkeypatch):
    C, calls = np.random.default_rng(0).random((20, 20)), []

    def assignment(costs):
        calls.append(1)
        return linear_sum_assignment(costs)

    def run(method):
        calls.clear()
        fun = lambda X: (np.vdot(X - C, X - C) / 2, X - C)  # noqa: E731
        result = fwref.minimize(
            fun, fwref.Birkhoff(), np.eye(20), jac=True, method=method, tol=1e-6
        )
        assert result.success
        return result.nit, len(calls), len(result.active_set or ())

    monkeypatch.setattr("scipy.optimize.linear_sum_assignment", assignment)
    steps, oracle_calls, atoms = run("pairwise")
    assert 0 < run("blended")[2] <= atoms / 5
    assert 0 < run("lazy")[1] <= oracle_calls / 5
    dicg_steps, _, dicg_atoms = run("dicg")
    assert dicg_steps <= steps
    assert dicg_atoms == 0


def test_cheap_steps_do_not_evaluate_all_of_f():
    states = []
    options = {"method": fwref.Stochastic(2), "tol": 0, "max_iter": 60}
    result = fwref.minimize(F, THREE, ATOMS[0], callback=states.append, **options)
    assert result.nfev <= 7  # at the start, after three epochs, and to verify
    assert_allclose([state.fun for state in states], [PLAIN(s.x)[0] for s in states])


def test_a_block_step_reads_only_its_own_columns(monkeypatch):
    shapes, multiply = [], DenseMatrix.rmatvec
    monkeypatch.setattr(
        DenseMatrix, "rmatvec", lambda A, r: shapes.append(A.shape) or multiply(A, r)
    )
    product = fwref.Product([(fwref.L2Ball(9), 2)] * 6)
    iterates(60, F, product, np.zeros(12), method="block")
    assert shapes.count((40, 12)) <= 12  # once a sweep
    assert shapes.count((40, 2)) >= 45
