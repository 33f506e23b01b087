"""The answer does not depend on the user's units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.drawn import NAMES, draw_set
from tests.support.problems import classification, distance_to


def in_units(name, seed, dtype, of_f=1.0, of_x=1.0, of_rows=None):
    """One problem for each seed. Its result, and its x in the original units."""
    rng, of_x = (
        np.random.default_rng(seed),
        1.0 if name in ("birkhoff", "fantope") else of_x,
    )
    domain, shape, _ = draw_set(name, rng, 3, of_x, of_rows)
    A, root = rng.standard_normal((20, 9)), np.sqrt(of_f)
    b = A @ rng.standard_normal(9) * rng.choice([0.03, 1]) + 0.1 * rng.standard_normal(
        20
    )
    A, b = (A * root / of_x).astype(dtype), (b * root).astype(dtype)

    def fun(x):
        error = A @ x.ravel() - b
        return error @ error / 40, (error @ A / 20).reshape(x.shape)

    x0 = domain.lmo(rng.standard_normal(shape).astype(dtype))
    if isinstance(shape, tuple) or seed % 3 == 0:
        result = fwref.minimize(fun, domain, x0, jac=True, max_iter=3000)
    elif seed % 3 == 1:
        f = fwref.Huber(A, b, xi=root, intercept=seed % 2 == 0)
        result = fwref.minimize(f, domain, max_iter=3000)
    else:
        result = fwref.minimize(fwref.LeastSquares(A, b), domain, max_iter=3000)
    assert result.success, (seed, of_f, of_x, result.message)
    assert result.gap <= result.tol
    assert domain.contains(result.x)
    return result.x / of_x


@pytest.mark.parametrize(
    ("dtype", "decades", "error"), [("float64", 12, 3e-4), ("float32", 6, 5e-2)]
)
@pytest.mark.parametrize("name", NAMES)
def test_f_x_and_each_row_in_other_units(name, dtype, decades, error, seeds):
    for seed in seeds(3, 60):
        rng = np.random.default_rng([seed, NAMES.index(name)])
        of_f, of_x, *of_rows = 10.0 ** rng.integers(-decades, decades + 1, 5)
        found = in_units(name, seed, dtype, of_f, of_x, np.array(of_rows))
        assert_allclose(
            found,
            in_units(name, seed, "float64"),
            atol=error,
            err_msg=f"{seed} {of_f} {of_x}",
        )


@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize("kind", ["box", "product", "polytope"])
def test_each_variable_in_its_own_units(kind, is_callable, seeds):
    def solve(A, b, units):
        domain = {
            "box": lambda: fwref.Box(-units, units),
            "product": lambda: fwref.Product(
                [(fwref.L2Ball(r), 2) for r in units[::2]]
            ),
            "polytope": lambda: fwref.Polytope(
                [1 / units], [1], bounds=np.c_[-units, units]
            ),
        }[kind]()
        f = fwref.LeastSquares(A / units, b)
        fun = (lambda x: (f(x), f.gradient(x))) if is_callable else f
        result = fwref.minimize(
            fun, domain, 0 * units, jac=is_callable or None, max_iter=500
        )
        assert result.success, result.message
        return result.x / units

    for seed in seeds(2, 40):
        rng = np.random.default_rng(seed)
        A, units = (
            rng.standard_normal((20, 8)),
            np.repeat(10.0 ** rng.integers(-12, 13, 4), 2),
        )
        b = A @ rng.standard_normal(8)
        assert_allclose(solve(A, b, units), solve(A, b, np.ones(8)), atol=3e-4)


@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_daily_variances_in_float32(method):
    f = fwref.Quadratic(np.diag(np.float32([1e-5, 2e-5, 2e-5])), [0, 0, 0])
    result = fwref.minimize(f, fwref.Simplex(), method=method)
    assert (result.success, result.tol) == (True, 1e-8)
    assert_allclose(result.x, [0.5, 0.25, 0.25], atol=1e-3)
    assert fwref.minimize(f, fwref.Simplex(), result, method=method).nit == 0


@pytest.mark.parametrize("method", ["auto", "away", "pairwise"])
def test_the_default_gives_way_to_rounding_and_a_given_tol_does_not(method):
    rng = np.random.default_rng(0)
    A, best = (
        1e5 * (1 + 0.1 * rng.standard_normal((30, 10))),
        rng.dirichlet(np.ones(10)),
    )
    f = fwref.LeastSquares(A, A @ best)
    result = fwref.minimize(f, fwref.Simplex(), method=method)
    assert result.success
    assert result.gap <= result.tol < 1e-4
    assert ("gave way" in result.message) == (result.tol > 1e-8)
    assert_allclose(result.x, best, atol=1e-11)
    given = fwref.minimize(f, fwref.Simplex(), method=method, tol=1e-12)
    assert (given.status, given.tol) == ("stalled", 1e-12)


def test_a_gap_that_one_block_hides_from_the_method_is_a_floor():
    c = 1e9 * np.random.default_rng(0).standard_normal(6)
    blocks = fwref.Product([(fwref.Box(-100, 100), 3), (fwref.L2Ball(1), 3)])
    best = np.r_[-100 * np.sign(c[:3]), -c[3:] / np.linalg.norm(c[3:])]
    start = best * [1, 1, 1, 1 - 1e-14, 1, 1]
    result = fwref.minimize(lambda x: (c @ x, c), blocks, start, jac=True)
    assert result.success
    assert c @ (result.x - best) <= result.tol <= 1e-15 * abs(c @ best)


def test_an_ordinary_problem_keeps_its_tolerance_from_any_start():
    f, ball = fwref.Logistic(*classification()), fwref.L1Ball(3)
    result = fwref.minimize(f, ball)
    assert result.tol == fwref.minimize(f, ball, result).tol == 1e-8


def test_success_needs_the_sets_own_word():
    class Positive(fwref.L1Ball):
        def contains(self, x):
            return x.min() >= 0

    class Strict:
        lmo = fwref.L2Ball(0.7).lmo

        def contains(self, x):
            return x @ x <= 0.7 * 0.7

    fun = distance_to(np.array([2, -1.5, 0.5]))
    result = fwref.minimize(fun, Positive(1), np.zeros(3), jac=True)
    assert (result.status, "contains" in result.message) == ("infeasible", True)
    for target in np.random.default_rng(0).standard_normal((20, 5)):
        result = fwref.minimize(distance_to(target), Strict(), np.zeros(5), jac=True)
        assert result.success
        assert Strict().contains(result.x)


@pytest.mark.parametrize("of_x", [1e-12, 1e12])
@pytest.mark.parametrize("of_f", [1e-12, 1e12])
def test_the_checkers_verdicts_in_other_units(of_f, of_x):
    A, y = classification(30, 6)
    f, ball = (
        fwref.LeastSquares(A * of_f**0.5 / of_x, y * of_f**0.5),
        fwref.L1Ball(of_x),
    )
    states = []
    options = {"method": "pairwise", "max_iter": 40, "trace": True, "tol": 0}
    trace = fwref.minimize(f, ball, callback=states.append, **options).trace
    points = [state.x for state in states]
    assert fwref.check(trace).passed
    assert fwref.check_run(f, ball, points, method="pairwise", trace=trace).passed
    assert not fwref.check_run(f, ball, points, method="away").passed
    assert fwref.check_lmo(ball, 6).passed
    assert not fwref.check_lmo(lambda g: -ball.lmo(g), 6).passed
    for x in points[3], np.zeros(6):
        assert fwref.check_gradient(f, x).checked
        assert fwref.check_gradient(f, x).passed
        assert fwref.check_gradient(lambda x: (f(x), 1.01 * f.gradient(x)), x).findings


@pytest.mark.parametrize("domain", [fwref.L2Ball(1e5), fwref.KSparse(2, 1e5)])
def test_a_column_of_timestamps(domain):
    rng = np.random.default_rng(0)
    A = np.c_[1.7e12 + 1e10 * rng.random(300), np.ones(300), rng.normal(size=(300, 2))]
    units = abs(A).max(axis=0)
    b = A / units @ [900, -50, 3, 2] + rng.standard_normal(300)
    f = fwref.LeastSquares(A, b)
    result = fwref.minimize(f, domain, max_iter=300)
    assert result.fun == pytest.approx(f(np.linalg.lstsq(A / units, b)[0] / units))
    assert not result.success or result.tol < 0.1  # a floor of 1e5 certifies nothing
