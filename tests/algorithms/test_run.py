"""`run` and its parts, on plain arrays."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.algorithms import (
    ActiveSet,
    Function,
    away_steps,
    frank_wolfe,
    matching_pursuit,
    pairwise,
    run,
)
from fwref.engine.solve.methods import STEP_RULES
from fwref.variants.blended import blended
from fwref.variants.lazy import lazy
from tests.support import plain_solver
from tests.support.libraries import host
from tests.support.problems import (
    classification,
    distance_to,
    objective_pair,
    project_on_simplex,
)

PAPER = {
    "fw": frank_wolfe,
    "away": away_steps,
    "pairwise": pairwise,
    "mp": matching_pursuit,
}
TARGET = np.random.default_rng(0).standard_normal(12) / 4
SIMPLEX, CORNER = fwref.Simplex(), np.eye(12)[0]


@pytest.mark.parametrize("method", PAPER)
def test_it_matches_an_independent_solver(method):
    _, fun = objective_pair("logistic", *classification())
    atoms = plain_solver.l1_atoms(12, 2.0)
    xs, _ = plain_solver.solve(fun, atoms, 3, method, 30)
    steps = run(PAPER[method], fun, lambda g: atoms[(atoms @ g).argmin()], xs[0])
    assert_allclose([step.x for step in islice(steps, 30)], xs[1:], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-13), ("float32", 1e-6)])
@pytest.mark.parametrize("algorithm", [away_steps, pairwise, blended, lazy])
def test_it_keeps_the_library_device_dtype_and_shape(lib, algorithm, dtype, tol):
    target, x0 = (lib.array(v.reshape(3, 4), dtype) for v in (TARGET, CORNER))
    *_, last = run(algorithm, distance_to(target), SIMPLEX.lmo, x0, tol=tol)
    assert lib.owns(last.x, dtype)
    expected = project_on_simplex(TARGET).reshape(3, 4)
    assert_allclose(host(last.x), expected, atol=10 * tol)
    assert host(x0).ravel().tolist() == CORNER.tolist()


@pytest.mark.parametrize("name", STEP_RULES)
def test_every_step_rule_runs_both_ways(name):
    rule = fwref.FixedStep(1.5) if name == "fixed" else STEP_RULES[name]()
    fun = distance_to(TARGET)
    *_, last = islice(run(frank_wolfe, fun, SIMPLEX.lmo, CORNER, step_size=rule), 5)
    options = {"jac": True, "method": "fw", "step": rule, "max_iter": 5}
    assert_allclose(last.x, fwref.minimize(fun, SIMPLEX, CORNER, **options).x)


def test_each_point_is_evaluated_once():
    seen = []

    def fun(x):
        seen.append(x.tobytes())
        return distance_to(TARGET)(x)

    assert len([*run(pairwise, fun, SIMPLEX.lmo, CORNER, tol=1e-13)]) > 20
    assert len(seen) == len(set(seen))


def test_callables_may_reuse_their_arrays_and_change_x():
    gradient, atom = np.empty(12), np.empty(12)

    def fun(x):
        x -= TARGET
        gradient[:] = x
        return x @ x / 2, gradient

    def lmo(g):
        atom[:] = SIMPLEX.lmo(g)
        return atom

    expected = run(away_steps, distance_to(TARGET), SIMPLEX.lmo, CORNER, tol=1e-6)
    found = run(away_steps, fun, lmo, CORNER, tol=1e-6)
    assert_allclose([s.x for s in found], [s.x for s in expected], atol=1e-12)


def test_f_notices_an_array_that_was_changed_in_place(lib):
    f, x = Function(distance_to(lib.array([1.0, 2.0]))), lib.array([0.0, 0.0])
    assert f(x) == 2.5
    x += 1
    assert (f(x), host(f.gradient(x)).tolist()) == (0.5, [0, -1])


@pytest.mark.parametrize("wrong", [np.nan, np.inf])
@pytest.mark.parametrize("algorithm", [frank_wolfe, away_steps, pairwise])
def test_a_search_that_finds_no_finite_value_ends(algorithm, wrong):
    def fun(x):
        return 1.0 if x[1] == 0 else wrong, np.array([1.0, 0.0])

    with pytest.raises(RuntimeError, match="no step decreases f"):
        next(run(algorithm, fun, SIMPLEX.lmo, np.array([1.0, 0.0])))


def test_the_updates_of_the_active_set(lib):
    a, b, c = (lib.array(row) for row in np.eye(3))

    def weights():
        return {int(host(atom).argmax()): weight for atom, weight in S}

    S = ActiveSet(a)
    S.move_toward(b, 0.25)
    S.transfer(a, c, 0.25)
    assert weights() == {0: 0.5, 1: 0.25, 2: 0.25}
    v, alpha_v = S.away_atom(lib.array([0.0, 1.0, 1.0]), a)
    assert (host(v).tolist(), alpha_v) == ([0, 1, 0], 0.25)
    S.move_away(v, 1 / 3, 1 / 3)
    assert weights() == pytest.approx({0: 2 / 3, 2: 1 / 3})
    S.move_toward(c, 1.0)
    assert (weights(), len(S)) == ({2: 1.0}, 1)
