"""Vectors as a user's own method sees them, compared with plain NumPy arrays."""

import gc
import operator

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.engine.vectors import Vector
from fwref.engine.vectors.factors import Terms
from tests.support.libraries import host


class Done(Exception):
    pass


def within_a_run(objective, feasible_set, x0=None, **options):
    """Return the f, domain and x that a method receives."""

    def peek(f, domain, x, *_):
        raise Done(f, domain, x)
        yield

    method = fwref.Method(peek, **options)
    with pytest.raises(Done) as caught:
        fwref.minimize(objective, feasible_set, x0=x0, method=method, tol=0)
    return caught.value.args


def regression(array=np.asarray, **options):
    rng = np.random.default_rng(0)
    A, b, x0 = rng.standard_normal((9, 4)), rng.standard_normal(9), np.full(4, 0.25)
    objective = fwref.LeastSquares(array(A), array(b))
    run = within_a_run(objective, fwref.Simplex(), array(x0), **options)
    return *run, A.T @ (A @ x0 - b) / 9


def ratings(shape, array=np.asarray):
    rng = np.random.default_rng(1)
    M, seen = rng.standard_normal(shape), rng.random(shape) < 0.5
    rows, cols = np.nonzero(seen)
    objective = fwref.MatrixCompletion(
        rows.tolist(), cols.tolist(), array(M[seen]), shape, loss="squared"
    )
    return objective, M, seen


def test_a_vector_prints_and_converts_to_a_copy(lib):
    f, _, x, expected = regression(lib.array)
    grad = f.gradient(x)
    assert (repr(x), x.shape) == ("Vector([0.25, 0.25, 0.25, 0.25])", (4,))
    assert np.argmin(grad) == np.argmin(expected)
    assert np.argmax(grad) == np.argmax(expected)
    assert type(grad.array()) is type(lib.array(expected))
    assert np.asarray(grad, dtype=np.float32).dtype == np.float32
    np.asarray(grad)[:] = 0
    assert_allclose(host(grad.array()), expected)
    with pytest.raises(ValueError, match="copy"):
        np.asarray(grad, copy=False)


def test_vectors_mix_with_arrays(lib):
    _, domain, x, a = regression(lib.array)
    array = lib.array(a)
    assert_allclose(np.asarray(x + array), 0.25 + a)
    assert_allclose(np.asarray(x - array), 0.25 - a)
    assert_allclose(np.asarray(sum([x, np.float64(2) * x])), 0.75)
    # The arrays of these libraries leave no operator to another type.
    if not lib.name.startswith(("strict", "dpnp")):
        assert_allclose(np.asarray(array + x), a + 0.25)
        assert_allclose(np.asarray(array - x), a - 0.25)
    assert x.inner_product(array) == pytest.approx(a.mean())
    assert_allclose(np.asarray(domain.lmo(array)), np.eye(4)[a.argmin()])


def test_arrays_are_copied_checked_and_updated_in_place():
    _, domain, x, _ = regression(span=True)
    array = same = np.array([1.0, 3.0, -2.0, 0.0])
    total = x + array
    array += x
    assert array is same
    assert_allclose(array, [1.25, 3.25, -1.75, 0.25])
    assert_allclose(np.asarray(total), array)
    assert_allclose(np.asarray(domain.lmo(array)), [0, -1, 0, 0])
    with pytest.raises(ValueError, match=r"lmo must have the shape of x, \(4,\)"):
        domain.lmo(np.ones((4, 1)))
    with pytest.raises(ValueError, match="y is a vector of another run"):
        x.space.as_vector(regression()[2], "y")


@pytest.mark.parametrize(
    "code",
    [
        *["x[0]", "len(x)", "list(x)", "abs(x)", "x**2", "x < x", "x != 0", "a == x"],
        *["x @ x", "a @ x", "x * x", "x * a", "a * x", "x / a", "a / x", "1 / x"],
        *["x + 1", "1 - x", "x.sum()", "x.T", "np.abs(x)", "np.max(x)", "float(x)"],
    ],
)
def test_what_a_vector_cannot_do_says_what_to_write(code):
    names = {"x": regression()[2], "a": np.ones(4), "np": np}
    with pytest.raises((TypeError, AttributeError), match=r"call \.array\(\)"):
        eval(code, names)


@pytest.mark.parametrize("shape", [(7, 5), (26, 31)])
def test_sums_of_gradients_and_low_rank_matrices(lib, shape):
    rng = np.random.default_rng(2)
    objective, M, seen = ratings(shape, lib.array)
    X, B = rng.standard_normal((2, *shape)) / 100
    f, domain, x = within_a_run(objective, fwref.NuclearBall(3.0), lib.array(X))
    grad, G = f.gradient(x), seen * (X - M) / seen.sum()
    s = domain.lmo(grad)
    pool = [(x, X), (grad, G), (s, np.asarray(s)), (grad - x, G - X)]
    pool += [
        (s - x, pool[2][1] - X),
        (x + lib.array(B), X + B),
        (s + grad, pool[2][1] + G),
    ]
    for u, U in pool:
        left, _, right = np.linalg.svd(U)
        if u is not grad:
            best = -3 * np.outer(left[:, 0], right[0])
            assert_allclose(np.asarray(domain.lmo(u)), best, atol=1e-8)
        for v, V in pool:
            assert u.inner_product(v) == pytest.approx(np.vdot(U, V), abs=1e-12)
            w = u - 0.5 * v
            assert_allclose(host(w.array()), U - 0.5 * V, atol=1e-12)
            assert w.inner_product(w) == pytest.approx(np.sum((U - V / 2) ** 2))
    assert f(x - grad) == pytest.approx(np.mean((X - G - M)[seen] ** 2) / 2)
    assert f"{seen.sum()} observed entries plus rank" in repr(grad - x)


def count(kind, size):
    gc.collect()
    return sum(size(each) for each in gc.get_objects() if type(each) is kind)


@pytest.mark.slow
def test_running_sums_stay_bounded_and_right():
    objective, _, _ = ratings((8, 6))
    sizes, errors = [], []

    def averaging(f, domain, x, step_size, L, epsilon, delta):
        first = last = grad = f.gradient(x)
        anchor = x - domain.lmo(first)
        means = [domain.lmo(first), x, first, x]
        expected = [np.asarray(mean) for mean in means]
        for t in range(600):
            last, grad = grad, f.gradient(x)
            last.inner_product(grad)
            s = domain.lmo(grad)
            for i, new in enumerate([s, x, grad - x, anchor - s]):
                means[i] = means[i] + 0.01 * (new - means[i])
                expected[i] += 0.01 * (np.asarray(new) - expected[i])
            if t % 100 == 99:
                errors.extend(map(operator.sub, map(np.asarray, means), expected))
                rows = count(Terms, lambda terms: terms.count)
                sizes.append((rows, count(Vector, bool)))
            d, gamma = s - x, 2 / (t + 2)
            g = -grad.inner_product(d)
            x = yield fwref.Step("fw", d, g, 1.0, gamma, L, x + gamma * d)

    before = count(Terms, lambda terms: terms.count), count(Vector, bool)
    method = fwref.Method(averaging)
    fwref.minimize(objective, fwref.NuclearBall(3), method=method, tol=0, max_iter=600)
    assert len(sizes) == 6
    assert_allclose(errors, 0, atol=1e-12)
    rows, vectors = np.max(sizes, axis=0) - before
    assert rows < 6000
    assert vectors < 200
