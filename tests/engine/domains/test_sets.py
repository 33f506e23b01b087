import numpy as np
import pytest
from scipy.spatial.distance import pdist

import fwref
from tests.support.libraries import host
from tests.support.problems import distance_to
from tests.support.sets import SETS, VERTICES


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", SETS)
def test_the_atom_is_feasible_and_attains_the_support_function(lib, name, dtype):
    domain, shape, least = SETS[name]
    rng, rel = np.random.default_rng(0), 1e-12 if dtype == "float64" else 1e-5
    for scale in 1, 1e-25, 1e25, 0, 1, 1:
        gradient = rng.standard_normal(shape)
        atom = domain.lmo(lib.array(scale * gradient, dtype))
        assert lib.owns(atom, dtype)
        assert domain.contains(atom)
        if scale:
            assert (host(atom) * gradient).sum() == pytest.approx(
                least(gradient), rel=rel
            )
            assert not domain.contains(lib.array(host(atom) - 0.01 * gradient, dtype))


@pytest.mark.parametrize("name", SETS)
def test_a_projection(lib, name):
    domain, shape, least = SETS[name]
    target = 3 * np.random.default_rng(1).standard_normal(shape)
    x0 = domain.lmo(lib.array(target))
    result = fwref.minimize(
        distance_to(lib.array(target)), domain, x0, jac=True, tol=1e-7
    )
    x = host(result.x)
    assert result.success
    assert domain.contains(result.x)
    assert ((x - target) * x).sum() - least(x - target) <= 1e-7


@pytest.mark.parametrize(
    "name", [name for name in SETS if name not in ("polytope", "transport")]
)
def test_the_diameter(name):
    domain, shape, _ = SETS[name]
    if name in VERTICES:
        assert domain.diameter(shape) == pytest.approx(pdist(VERTICES[name]).max())
    else:
        gradients = np.random.default_rng(0).standard_normal(
            (500, *np.atleast_1d(shape))
        )
        widest = pdist([domain.lmo(g).ravel() for g in [*gradients, *-gradients]]).max()
        assert widest - 1e-12 <= domain.diameter(shape) <= 1.01 * widest


def test_highs_resolves_nearly_tied_vertices():
    simplex = fwref.Polytope(A_eq=[[1] * 6], b_eq=[1])
    for j in range(6):
        assert simplex.lmo(1 - 1e-12 * np.eye(6)[j]).argmax() == j


def test_a_dictionary_for_matching_pursuit():
    atoms = np.array([[1.0, 1, 0], [1, -2, 0]])
    fun, hull = distance_to(np.array([-3.0, 5, 7])), fwref.ConvexHull(atoms)
    result = fwref.minimize(fun, hull, jac=True, method="mp")
    np.testing.assert_allclose(result.x, [-3, 5, 0], atol=1e-7)
    with pytest.raises(ValueError, match="outside the atoms' span"):
        fwref.minimize(fun, hull, [0, 0, 1], jac=True, method="mp")


@pytest.mark.parametrize(
    ("domain", "inside", "outside"),
    [
        (fwref.Box([0, 1, 2], [5, 1, 2]), [7, -1, -2], [7, 1, 1]),
        (
            fwref.Polytope(A_eq=[[1, -1, 0]], b_eq=[0], bounds=(-1, 1)),
            [5, 5, -3],
            [5, 4.9, -3],
        ),
        # Each block of `outside` lies in its own span, but their sums differ.
        (fwref.Product([(fwref.Simplex(), 2)] * 2), [3, -1, 0, 2], [3, -1, 0, 1]),
    ],
)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_matching_pursuit_starts_in_the_span(lib, domain, inside, outside, dtype):
    def solve(x0):
        fun, x0 = distance_to(lib.array(inside, dtype)), lib.array(x0, dtype)
        return fwref.minimize(fun, domain, x0, jac=True, method="mp")

    for scale in 0, -1 / 3:
        result = solve(scale * np.array(inside))
        np.testing.assert_allclose(host(result.x), inside, atol=1e-3)
    with pytest.raises(ValueError, match="outside the atoms' span"):
        solve(outside)


def test_a_set_keeps_its_own_copy_of_its_arrays():
    upper, atoms = np.array([1.0, 2.0]), [[0.0, 0.0], [1.0, 2.0]]
    sets = fwref.Box(0, upper), fwref.ConvexHull(atoms)
    upper[:], atoms[1][0] = 9, 9
    for domain in sets:
        assert domain.lmo([-1.0, -1.0]).tolist() == [1, 2]


def test_a_sets_own_arrays_choose_the_backend(lib):
    box = fwref.Box(lib.array([0, 0], "float32"), 1)
    result = fwref.minimize(distance_to(lib.array([2, 0.5], "float32")), box, jac=True)
    assert lib.owns(result.x, "float32")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["away", "pairwise"])
def test_infinitely_many_atoms_take_bounded_memory(method):
    f = fwref.Quadratic(np.diag(np.logspace(-5, 0, 12)), -np.logspace(-5, 0, 12) / 5)
    result = fwref.minimize(
        f, fwref.L2Ball(1), method=method, max_iter=4000, tol=0, trace=True
    )
    sizes = result.trace["n_active"]
    assert sizes.max() == 1023
    assert np.diff(sizes).min() < -500
    assert fwref.check(result.trace).passed
    assert result.active_set.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fwref.LpBall(0.5), "p must be"),
        (lambda: fwref.KSparse(0), "k must be"),
        (lambda: fwref.Box(1, 0), "box is empty"),
        (lambda: fwref.Box(0, np.inf), "upper holds NaN or infinity"),
        (lambda: fwref.Box([0, 0], [1, 1, 1]), "lower has shape"),
        (lambda: fwref.Box(0, [1, 1]).lmo([1]), "holds points of shape"),
        (lambda: fwref.GroupL1Ball([[0, 1], [1, 2]]), "groups must be"),
        (lambda: fwref.ConvexHull([1, 2]), "atoms must have a row"),
        (lambda: fwref.Birkhoff().lmo(np.ones((2, 3))), "square matrices"),
        (lambda: fwref.Polytope([[1, 1]], [-1]), "polytope is empty"),
        (lambda: fwref.Polytope([[1, -1]], [1]), "polytope is unbounded"),
        (
            lambda: fwref.Polytope([[1, 1], [-1, -1]], [1, 1], bounds=(None, None)),
            "unbounded",
        ),
        (lambda: fwref.Polytope([[1, 1]], [1, 2]), "A_ub must be a matrix"),
        (lambda: fwref.Polytope([[1, 1]]), "b_ub must be"),
        (lambda: fwref.Polytope(), "number of variables"),
        (lambda: fwref.Product([fwref.Simplex()]), r"blocks\[0\] needs a shape"),
        (
            lambda: fwref.minimize(
                np.sum,
                fwref.Birkhoff(),
                [[1, 0], [0, 0]],
                jac=np.ones_like,
                method="mp",
            ),
            "span",
        ),
        (lambda: fwref.Simplex().diameter(), "shape is needed"),
    ],
)
def test_a_bad_set_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_caps_that_leave_no_point():
    with pytest.raises(ValueError, match=r"empty.*add up to 0\.9"):
        fwref.CappedSimplex(0.3).lmo([1.0, 2, 3])
    with pytest.raises(ValueError, match=r"empty.*add up to 0\.5"):
        fwref.CappedSimplex([0.2, 0.3])
    assert fwref.CappedSimplex(0.1).contains(fwref.CappedSimplex(0.1).lmo(np.ones(10)))
    with pytest.raises(ValueError, match="k rows or more"):
        fwref.Fantope(3).lmo(np.eye(2))
