import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.problems import (
    classification,
    distance_to,
    objective_pair,
    project_on_simplex,
)
from tests.support.sets import SETS

SIMPLEX, BALL = fwref.Simplex(), fwref.L1Ball(2)
TARGET = np.array([0.6, 0.5, -0.3, 0.2, 0.05])
PROJECTION, MIDDLE = project_on_simplex(TARGET), np.full(5, 0.2)
A, Y = classification()
F, PLAIN = objective_pair("logistic", A, Y)
BEST = fwref.minimize(F, BALL, method="pairwise", tol=1e-14)


@pytest.mark.parametrize("domain", [SIMPLEX, SIMPLEX.lmo])
@pytest.mark.parametrize(
    "x0",
    [
        MIDDLE,
        [0, 0, 1, 0, 0],
        PROJECTION,
        [1e-16, 0, 1 - 1e-16, 0, 0],
        [1e-300, 0, 1, 0, 0],
    ],
)
def test_any_start(solve, x0, domain):
    result = solve(distance_to(TARGET), domain, x0, jac=True, tol=1e-13)
    assert result.success
    assert_allclose(result.x, PROJECTION, atol=1e-12)
    assert (result.nit == 0) == (x0 is PROJECTION)


def test_a_start_at_the_centre_of_the_ball(solve):
    assert_allclose(solve(F, BALL, [0] * 12, tol=1e-13).x, BEST.x, atol=1e-10)


@pytest.mark.parametrize("x0", [[1, 0], [1 - 1e-16, 1e-16]])
def test_an_optimal_atom_of_weight_one_at_zero_tolerance(solve, x0):
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    fun, hull = distance_to(np.array([3.0, -1]) @ rotation), fwref.ConvexHull(rotation)
    result = solve(fun, hull, x0 @ rotation, jac=True, tol=0)
    assert_allclose(result.x, rotation[0], atol=1e-15)


@pytest.mark.parametrize("method", ["away", "pairwise"])
@pytest.mark.slow
def test_the_weights_rebuild_x_after_100_000_steps(method):
    rng = np.random.default_rng(0)
    f = fwref.LeastSquares(A + 500, A @ rng.standard_normal(12))
    last = []
    result = fwref.minimize(
        f, fwref.L1Ball(5), method=method, tol=0, max_iter=100_000,
        callback=lambda state: last.append(state.x) if state.t == 100_000 else None,
    )  # fmt: skip
    weights = result.active_set.weights
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1, abs=1e-15)
    # The last iterate is the carried one, which the weights had no part in.
    assert_allclose(weights @ result.active_set.atoms, last[0], atol=1e-12)


def test_a_linear_objective_with_an_all_positive_gradient(solve):
    c = np.array([3.0, 2, 1, 4, 5])
    for f, jac in (
        (lambda x: (c @ x, c), True),
        (fwref.Quadratic(np.zeros((5, 5)), c), None),
    ):
        result = solve(f, SIMPLEX, MIDDLE, jac=jac)
        assert result.success
        assert_allclose(result.x, [0, 0, 1, 0, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("scale", "shift"), [(1, 1e9), (1e-12, 0), (1e12, 0), (1, -BEST.fun)]
)
def test_scale_and_shift_do_not_matter(solve, scale, shift):
    def fun(x):
        value, gradient = PLAIN(x)
        return scale * value + shift, scale * gradient

    for x0 in np.zeros(12), BEST.x * (1 - 1e-6):
        result = solve(fun, BALL, x0, jac=True, tol=1e-10 * scale)
        assert result.success
        assert_allclose(result.x, BEST.x, atol=1e-7)


@pytest.mark.parametrize("offset", [1, 1e-4, 1e-7])
def test_an_optimum_of_zero_by_cancellation(solve, offset):
    Q = A[:, :5].T @ A[:, :5]
    best = np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    c, constant = Q @ best, best @ Q @ best / 2

    def fun(x):
        return x @ Q @ x / 2 - c @ x + constant, Q @ x - c

    result = solve(
        fun, SIMPLEX, best + offset * (MIDDLE - best), jac=True, tol=1e-13, trace=True
    )
    assert result.success
    assert result.nit < 3000
    assert_allclose(result.x, best, atol=1e-13)
    assert fwref.check(result.trace).passed


def test_a_start_where_rounding_makes_f_exactly_zero(solve):
    def fun(x):
        return (1 + (x - TARGET) @ (x - TARGET) / 2) - 1, x - TARGET

    assert solve(fun, BALL, TARGET + 1e-9, jac=True, tol=1e-14).success
    # Here every trial rounds up, until it is too short to move x.
    x0 = TARGET + 1e-9
    rough = lambda x: (2e-16 * np.any(x != x0), x - TARGET)  # noqa: E731
    assert solve(rough, BALL, x0, jac=True, tol=1e-14).nit > 0


def test_an_objective_that_is_infinite_on_the_boundary(solve):
    weights = np.array([1e-4, 1, 2, 3, 4])
    result = solve(
        lambda x: (-weights @ np.log(x), -weights / x),
        SIMPLEX,
        MIDDLE,
        jac=True,
        tol=1e-6,
    )
    assert result.success
    assert_allclose(result.x, weights / weights.sum(), atol=1e-6)


def test_a_log_utility_portfolio_with_ruinous_assets(solve):
    returns = np.array([[3.0, -1.0], [-1.0, 2.0]])  # wealth 4x - 1, or 2 - 3x

    def fun(x):
        wealth = returns @ x
        return -np.log(wealth).sum(), -returns.T @ (1 / wealth)

    result = solve(fun, SIMPLEX, [0.3, 0.7], jac=True, tol=1e-12)
    assert result.x[0] == pytest.approx(11 / 24, abs=1e-12)


@pytest.mark.parametrize("domain", [fwref.Simplex(0.7), fwref.Simplex(0.7).lmo])
def test_an_objective_that_refuses_negative_entries(solve, domain):
    c = np.random.default_rng(0).uniform(0, 5, 12)

    def fun(x):
        roots = np.array([math.sqrt(entry) for entry in x])
        return x @ roots + c @ x, 1.5 * roots + c

    result = solve(fun, domain, np.full(12, 0.7 / 12), jac=True)
    assert result.success
    assert np.count_nonzero(result.x) < 6


def test_integer_atoms_and_shared_buffers(solve):
    atom, gradient = np.zeros(5, dtype=int), np.zeros(5)

    def lmo(g):
        atom[:] = np.arange(5) == g.argmin()
        g[:] = np.nan
        return atom

    def jac(x):
        np.subtract(x, TARGET, out=gradient)
        x[:] = np.nan
        return gradient

    fun = lambda x: ((x - TARGET) ** 2).sum() / 2  # noqa: E731
    assert_allclose(
        solve(fun, lmo, MIDDLE, jac=jac, tol=1e-12).x, PROJECTION, atol=1e-11
    )


def test_one_variable(solve):
    f = fwref.LeastSquares([[2.0]], [1.0])
    assert solve(f, BALL).x == pytest.approx([0.5])
    assert solve(f, SIMPLEX).x.tolist() == [1]
    assert solve(distance_to(np.array(0.3)), BALL, 0.0, jac=True).x == pytest.approx(
        0.3
    )


def test_duplicate_and_zero_columns(solve):
    padded = fwref.Logistic(np.c_[np.zeros(60), A, A[:, :6], -A], Y)
    result = solve(padded, BALL, tol=1e-12)
    assert result.success
    assert result.fun == pytest.approx(
        solve(fwref.Logistic(A, Y), BALL, tol=1e-12).fun, abs=1e-12
    )


def test_a_matrix_shaped_x(solve):
    result = solve(
        distance_to(TARGET[:4].reshape(2, 2)), SIMPLEX, np.eye(2) / 2, jac=True
    )
    assert_allclose(result.x.ravel(), project_on_simplex(TARGET[:4]), atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_non_convex_objective_ends_at_a_stationary_point(solve, seed):
    rng = np.random.default_rng(seed)
    W, Q = 3 * rng.standard_normal((4, 5)), rng.standard_normal((5, 5))
    wavy = lambda x: (np.sin(W @ x).sum(), W.T @ np.cos(W @ x))  # noqa: E731
    indefinite = fwref.Quadratic(Q, TARGET)
    for f, jac, gradient in (
        (wavy, True, lambda x: wavy(x)[1]),
        (indefinite, None, indefinite.gradient),
    ):
        result = solve(f, SIMPLEX, MIDDLE, jac=jac)
        assert result.success
        assert gradient(result.x) @ result.x - gradient(result.x).min() <= 1e-8
        assert "optim" not in result.message


@pytest.mark.parametrize("domain", [BALL, BALL.lmo])
def test_a_warm_start_keeps_its_active_set(solve, domain):
    first = solve(F, domain, np.zeros(12), max_iter=4)
    weights = first.active_set.weights.copy()
    again = solve(F, domain, first, max_iter=0)
    assert np.array_equal(again.active_set.atoms, first.active_set.atoms)
    assert solve(F, domain, first, tol=1e-12).fun == pytest.approx(BEST.fun, abs=1e-12)
    assert np.array_equal(
        solve(F, domain, first, max_iter=0).active_set.weights, weights
    )


@pytest.mark.parametrize("kind", [fwref.L1Ball, fwref.Simplex, fwref.L2Ball])
def test_a_path_over_growing_radii(solve, kind):
    result = None
    for radius in 0.5, 0.6, 1.0:
        if result is not None and kind is not fwref.Simplex:
            assert_allclose(
                solve(F, kind(radius), result, max_iter=0).x, result.x, atol=1e-15
            )
        result = solve(F, kind(radius), result)
        assert result.success
        assert result.fun == pytest.approx(solve(F, kind(radius)).fun, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", SETS)
def test_random_problems_keep_every_promise(solve, name, seed):
    rng = np.random.default_rng([seed, len(name)])
    domain, shape, least = SETS[name]
    dtype, scale = [np.float64, np.float32][seed % 2], 10 ** rng.uniform(-8, 8)
    eps, size = np.finfo(dtype).eps, np.prod(shape)
    data, y = classification(rng.integers(3, 30), size, rng.integers(1000))
    y[:2] = -1, 1
    kind = rng.choice(["logistic", "squares", "huber", "quadratic"])
    f, plain = objective_pair(
        kind, data, y, lambda M: M.astype(dtype), list, rng.choice([0, 0.1])
    )

    def fun(x):
        value, gradient = plain(x.ravel().astype(float))
        return dtype(scale * value), (scale * gradient).reshape(shape)

    x0 = (
        sum(
            domain.lmo(g.astype(dtype))
            for g in rng.standard_normal((2, *np.atleast_1d(shape)))
        )
        / 2
    )
    problem = {"fun": fun, "jac": True}
    if seed >= 2 and np.ndim(shape) == 0:
        problem, scale = {"fun": f}, 1.0
    tol, states = scale * eps ** rng.uniform(0.4, 1.1), []
    result = solve(
        domain=domain, x0=x0, tol=tol, max_iter=150, callback=states.append, **problem
    )
    values = np.array([state.fun for state in states])
    assert result.status in ("converged", "max_iter", "stalled")
    assert all(domain.contains(state.x) for state in [*states[::5], result])
    assert np.all(np.diff(values) <= 100 * eps * abs(values).max())
    if result.success:
        gradient = fun(result.x)[1]
        rounding = 16 * eps * scale * max(1, abs(gradient).sum() / scale)
        assert (gradient * result.x).sum() - least(gradient) <= tol + rounding


def test_a_gradient_that_cancels_to_zero_in_float32_is_no_certificate(solve):
    # No float32 near 1/3 has a gap below 3e4 · 1e-8 · 1/3.
    f = fwref.Quadratic(np.float32([[3e4]]), [-1e4])
    assert solve(f, fwref.L1Ball(10), tol=1e-4).status == "stalled"


@pytest.mark.parametrize(("dtype", "radius"), [(np.float64, 1e5), (np.float32, 100)])
def test_a_ball_far_larger_than_the_solution(solve, dtype, radius):
    result = solve(fwref.LeastSquares(A.astype(dtype), Y), fwref.L1Ball(radius))
    assert result.success
    assert_allclose(result.x, np.linalg.lstsq(A, Y)[0], atol=1e-5)
