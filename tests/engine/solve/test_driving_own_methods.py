"""The driver stops a user's method at `tol`, and knows cheaply that x is feasible."""

import time
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref import Method, Step, inner
from tests.engine.solve.test_own_methods import pairwise
from tests.support.problems import distance_to

SIMPLEX, X0 = fwref.Simplex(), np.eye(10)[0]


def least_squares(seed):
    rng = np.random.default_rng(seed)
    return fwref.LeastSquares(rng.standard_normal((50, 10)), rng.standard_normal(50))


class CountingLmo:
    calls = 0

    def __call__(self, gradient):
        self.calls += 1
        return np.eye(gradient.size)[gradient.argmin()]


def textbook(f, domain, x, step_size, L, epsilon, delta):
    for t in count():
        grad, gamma = f.gradient(x), 2 / (t + 2)
        d = domain.lmo(grad) - x
        x = yield Step("fw", d, -inner(grad, d), 1, gamma, L, x + gamma * d)


def momentum(f, domain, x, step_size, L, epsilon, delta):
    mean = f.gradient(x)
    for t in count():
        gamma = 2 / (t + 2)
        mean = (1 - gamma) * mean + gamma * f.gradient(x)
        d = domain.lmo(mean) - x
        x = yield Step("fw", d, -inner(mean, d), 1, gamma, L, x + gamma * d)


def mean_of_atoms(f, domain, x, step_size, L, epsilon, delta):
    mean = x
    for t in count():
        grad, gamma = f.gradient(x), 2 / (t + 2)
        mean = mean + 0.5 * (domain.lmo(grad) - mean)
        d = mean - x
        x = yield Step("fw", d, -inner(grad, d), 1, gamma, L, x + gamma * d)


def on_arrays(f, domain, x, step_size, L, epsilon, delta):
    while True:
        grad, y = f.gradient(x), x.array()
        d = domain.lmo(grad).array() - y
        g = -float(grad.array() @ d)
        gamma, L = step_size(f, d, y, g, L, 1.0)
        x = yield Step("fw", d, g, 1, gamma, L, y + gamma * d)


def endless_pairwise(f, domain, x, S, step_size, L, epsilon, delta):
    return pairwise(f, domain, x, S, step_size, L, -np.inf, delta)


@pytest.mark.parametrize(
    "method",
    [
        *map(Method, [textbook, momentum, mean_of_atoms, on_arrays]),
        Method(pairwise, active_set=True),
    ],
    ids=lambda method: method.name,
)
def test_a_feasible_method_needs_no_search_for_a_hyperplane(method):
    lmo, target = CountingLmo(), np.random.default_rng(0).dirichlet(np.ones(60))
    options = {"jac": True, "method": method, "tol": 0, "max_iter": 100}
    result = fwref.minimize(distance_to(target), lmo, np.eye(60)[0], **options)
    assert result.status == "max_iter"
    assert lmo.calls <= 106


def overshoots(f, domain, x, step_size, L, epsilon, delta):
    grad = f.gradient(x)
    d = domain.lmo(grad) - x
    yield Step("fw", d, -inner(grad, d), 1, 1.5, L, x + 1.5 * d)


def misreports(*arguments):
    step = next(overshoots(*arguments))
    yield Step("fw", step.d, step.g, 1, 1.0, step.L, step.x)


def invents_an_atom(f, domain, x, S, *rest):
    step = next(overshoots(f, domain, x, *rest))
    S.move_toward(step.x, 1.0)
    yield step


@pytest.mark.parametrize("algorithm", [overshoots, misreports, invents_an_atom])
def test_a_step_beyond_an_atom_is_caught(algorithm):
    method = Method(algorithm, active_set=algorithm is invents_an_atom)
    fun = distance_to(np.array([-0.5, 1.5, 0]))
    result = fwref.minimize(fun, CountingLmo(), [1, 0, 0], jac=True, method=method)
    assert result.status == "infeasible"


def test_a_search_that_runs_out_of_time_gives_no_success(monkeypatch):
    target, lmo = np.full(40, 1 / 40), CountingLmo()

    def jump(f, domain, x, step_size, L, epsilon, delta):
        d = -1 * f.gradient(x)
        yield Step("jump", d, inner(d, d), 1, 1, L, x + d)

    monkeypatch.setattr(time, "perf_counter", lambda: lmo.calls)
    options = {"jac": True, "method": Method(jump), "max_time": 10}
    result = fwref.minimize(distance_to(target), lmo, np.eye(40)[0], **options)
    assert result.status == "max_time"
    assert lmo.calls < 25


@pytest.mark.slow
def test_the_textbook_method_stops_where_a_numpy_loop_does():
    f, x, lmo = least_squares(3), X0, CountingLmo()
    for t in count():
        gradient = f.gradient(x)
        if gradient @ x - gradient.min() <= 3e-6:
            break
        x = x + 2 / (t + 2) * (SIMPLEX.lmo(gradient) - x)
    result = fwref.minimize(f, lmo, X0, method=Method(textbook), tol=3e-6)
    assert (result.status, result.nit) == ("converged", t)
    assert lmo.calls <= t + 10
    assert_allclose(result.x, x, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "tol"),
    [(Method(momentum), 1e-2), (Method(endless_pairwise, active_set=True), 1e-8)],
)
def test_a_method_that_never_returns_is_stopped(method, tol):
    f = least_squares(0)
    result = fwref.minimize(f, SIMPLEX, X0, method=method, tol=tol)
    gradient = f.gradient(result.x)
    assert gradient @ result.x - gradient.min() <= tol
    assert result.success
    assert result.nit < 1000


@pytest.mark.parametrize("seed", [1, 8])
def test_slow_swings_are_no_stall(seed):
    options = {"method": Method(momentum), "tol": 1e-7, "max_iter": 6000}
    result = fwref.minimize(least_squares(seed), SIMPLEX, X0, **options)
    assert result.status == "max_iter"


def test_a_constant_step_stalls():
    def constant(f, domain, x, step_size, L, epsilon, delta):
        while True:
            d = domain.lmo(grad := f.gradient(x)) - x
            x = yield Step("fw", d, -inner(grad, d), 1, 0.25, L, x + 0.25 * d)

    result = fwref.minimize(least_squares(0), SIMPLEX, X0, method=Method(constant))
    assert result.status == "stalled"
    assert result.nit < 5000


def test_arrays_take_the_steps_of_vectors():
    fun = distance_to(np.random.default_rng(0).dirichlet(np.ones(10)))
    mine, ours = (
        fwref.minimize(fun, SIMPLEX.lmo, X0, jac=True, method=method, max_iter=30)
        for method in (Method(on_arrays), "fw")
    )
    assert_allclose(mine.x, ours.x, rtol=1e-13)
    assert mine.nfev == ours.nfev
