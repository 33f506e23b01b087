"""A user's set, subclass and warm start."""

import numpy as np
import pytest
from array_api_compat import array_namespace
from numpy.testing import assert_allclose

import fwref
from tests.support.libraries import host
from tests.support.problems import (
    PAPER_METHODS,
    classification,
    distance_to,
    iterates,
    objective_pair,
)
from tests.support.sets import SETS

A, Y = classification(40, 8)
F, PLAIN = objective_pair("squares", A, 10 * Y)


def sparse_ball(radius):
    def lmo(gradient):
        j = int(array_namespace(gradient).argmax(abs(gradient)))
        return fwref.SparseAtom(j, -radius if float(gradient[j]) > 0 else radius)

    return lmo


def dense_ball(radius):
    return lambda gradient: fwref.L1Ball(radius).lmo(gradient)


class Ball:
    def __init__(self, radius):
        ours = fwref.L1Ball(radius)
        self.lmo, self.contains = sparse_ball(radius), ours.contains
        self.best_atoms = ours.best_atoms


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_sparse_atoms_give_our_iterates(method, lib):
    f = fwref.Logistic(lib.array(A), lib.array(Y))
    runs = [
        iterates(30, f, s, method=method) for s in (sparse_ball(2), fwref.L1Ball(2))
    ]
    assert_allclose(*runs, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("make", [sparse_ball, Ball])
@pytest.mark.parametrize("method", ["away", "pairwise", "corrective"])
@pytest.mark.parametrize("radius", [3, 100])
def test_sparse_atoms_from_a_dense_start(make, method, radius, lib):
    f = fwref.LeastSquares(lib.array(A), lib.array(10 * Y), 0.01)
    result = fwref.minimize(f, make(radius), [0.1] * 8, method=method, tol=1e-7)
    best = fwref.minimize(F, fwref.L1Ball(radius))
    assert result.fun == pytest.approx(best.fun, abs=1e-7)
    S = result.active_set
    assert_allclose(host(S.weights) @ host(S.atoms), host(result.x), atol=1e-10)


def test_atoms_of_any_length_mix():
    def lmo(gradient):  # the points of [0, 1]⁴⁰ whose sum is at most 20
        best = np.argsort(gradient)[:20]
        best = best[gradient[best] < 0]
        return fwref.SparseAtom(best, np.ones(best.size))

    target = np.linspace(-0.5, 1.2, 40)
    x0 = np.clip(target, 0, 1) * (np.arange(40) < 39)  # so the first atom has one entry
    result = fwref.minimize(distance_to(target), lmo, x0, jac=True)
    assert_allclose(result.x, np.clip(target, 0, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("atom", "words"),
    [
        (fwref.SparseAtom([8], [1.0]), "index 8, outside 0 to 7"),
        (fwref.SparseAtom([0, 1], [1.0]), "2 indices but 1 values"),
        (fwref.SparseAtom([0.5], [1.0]), "integers"),
        (fwref.SparseAtom([0], [np.nan]), "NaN"),
        (np.ones(3), "shape"),
    ],
)
def test_a_bad_atom_names_the_method(atom, words):
    with pytest.raises(ValueError, match=f"lmo.*{words}"):
        fwref.minimize(F, lambda gradient: atom)


def test_a_subclass_is_the_set_that_it_says():
    class Positive(fwref.L1Ball):
        def lmo(self, gradient):
            return super().lmo(np.minimum(gradient, 0)) * (gradient.min() < 0)

        def contains(self, x):
            return super().contains(x) and x.min() >= -1e-12

    class Wrong(fwref.L1Ball):
        def lmo(self, gradient):
            return -super().lmo(gradient)

    best = fwref.minimize(F, fwref.Simplex(3, at_most=True))
    assert_allclose(fwref.minimize(F, Positive(3)).x, best.x, atol=1e-6)
    with pytest.raises(ValueError, match="x0 is not feasible"):
        fwref.minimize(F, Positive(3), -np.eye(8)[0])
    assert not fwref.check_lmo(Wrong(1), 4).passed


@pytest.mark.parametrize("make", [sparse_ball, dense_ball, Ball])
@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("radii", [(5, 2), (100, 2), (100, 15), (2, 5), (2, 2)])
def test_an_earlier_result_cannot_lead_out_of_a_users_set(make, method, radii):
    earlier = fwref.minimize(F, make(radii[0]), method=method, tol=1e-6)
    result = fwref.minimize(F, make(radii[1]), earlier, method=method, tol=1e-6)
    assert result.success
    assert abs(result.x).sum() <= radii[1] * (1 + 1e-12)
    assert result.fun == pytest.approx(fwref.minimize(F, fwref.L1Ball(radii[1])).fun)
    assert result.nit == 0 or radii[0] != radii[1]


@pytest.mark.parametrize("domain", [fwref.L1Ball(3), fwref.Box(-1, 1), dense_ball(3)])
def test_an_edited_result_starts_where_it_says(domain):
    earlier = fwref.minimize(F, domain, method="pairwise")
    earlier.x[:] = 0.1
    states = list(fwref.iterate(F, domain, earlier, method="pairwise"))
    assert_allclose(states[0].x, 0.1)
    assert states[-1].fun == pytest.approx(earlier.fun)
    assert (np.diff([state.fun for state in states]) <= 1e-12).all()


@pytest.mark.parametrize("name", SETS)
def test_an_earlier_result_outside_any_set_is_brought_in(name):
    domain, shape, _ = SETS[name]
    fun = distance_to(np.random.default_rng(0).normal(0, 5, shape))
    far = fwref.minimize(fun, fwref.Box(-9, 9), np.zeros(shape), jac=True)
    assert not domain.contains(far.x)
    assert domain.contains(next(fwref.iterate(fun, domain, far, jac=True)).x)


def test_a_path_of_shrinking_nuclear_balls():
    f = fwref.MatrixCompletion([0, 1, 1], [0, 0, 1], [3.0, 2.0, 1.0], (2, 2))
    result = None
    for radius in 3, 2, 1:
        result = fwref.minimize(f, fwref.NuclearBall(radius), result, tol=1e-4)
        assert result.x.svd()[1].sum() == pytest.approx(radius)


@pytest.mark.parametrize("delta", [1, 0.9])
def test_an_earlier_result_just_outside_a_users_set(delta, seeds):
    for seed in seeds(20, 200):
        rng = np.random.default_rng(seed)
        w, f = rng.uniform(0.8, 1.3, 5), fwref.LeastSquares(np.eye(5), rng.random(5))

        def lmo(gradient, w=w):
            j = (abs(gradient) / w).argmax()
            return fwref.SparseAtom(j, -np.sign(gradient[j]) / w[j])

        result = fwref.minimize(f, lmo, fwref.minimize(f, fwref.L1Ball(1)), delta=delta)
        assert result.success
        assert w @ abs(result.x) <= 1 + 1e-12
