"""The engine takes the steps of `fwref.algorithms.run`."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.algorithms import away_steps, frank_wolfe, matching_pursuit, pairwise, run
from fwref.datasets import load_data
from fwref.datasets.prepare import standardized
from fwref.variants.blended import blended
from fwref.variants.lazy import lazy
from tests.support.problems import classification, iterates, objective_pair, real_file
from tests.support.sets import SETS

ALGORITHMS = {
    "fw": frank_wolfe,
    "away": away_steps,
    "pairwise": pairwise,
    "mp": matching_pursuit,
    "blended": blended,
    "lazy": lazy,
}
# Two choices whose values are this close count as tied.
TIE = 1e-9


def reference(method, fun, domain, x0, count):
    """Return `run`'s iterates and active sets, up to the first tie or a tiny slope."""
    algorithm, sets, found = ALGORITHMS[method], [], []

    def spy(f, domain, x, S, *rest):
        sets.append(S)
        return algorithm(f, domain, x, S, *rest)

    def lmo(g):
        atoms = [domain.lmo(g), -domain.lmo(-g)][: 1 + (method == "mp")]
        return min(atoms, key=lambda s: np.vdot(g, s))

    has_S = method not in ("fw", "mp")
    for step in islice(run(spy if has_S else algorithm, fun, lmo, x0), count):
        if step.g < 1e-6:
            break
        found.append((step.x, [*sets[0]] if has_S else None))
        g = fun(step.x)[1]
        scores = np.sort([np.vdot(g, atom) for atom, _ in found[-1][1] or []])
        nudge = TIE * np.random.default_rng(0).standard_normal(g.shape)
        is_tie = abs(lmo(g + nudge) - lmo(g - nudge)).max() > 1e-4
        if is_tie or (np.diff(scores) < TIE).any():
            break
    return found


def problem(seed, shape):
    """A logistic loss for `minimize`, and the same for `run`."""
    A, y = classification(20, np.prod(shape), seed)
    f, flat = objective_pair("logistic", A, y, l2=0.3)

    def fun(x):
        value, gradient = flat(x.ravel())
        return value, gradient.reshape(x.shape)

    return ((f, None) if np.ndim(shape) == 0 else (fun, True)), fun


@pytest.mark.parametrize("method", ALGORITHMS)
@pytest.mark.parametrize("name", SETS)
def test_the_same_iterates_and_active_sets_on_every_set(name, method, seeds):
    (domain, shape, _), lengths = SETS[name], []
    for seed in seeds(4, 50):
        (f, jac), fun = problem(seed, shape)
        x0 = domain.lmo(np.random.default_rng(seed).standard_normal(shape))
        found, xs = reference(method, fun, domain, x0, 12), []
        result = fwref.minimize(
            f, domain, x0, jac=jac, method=method, tol=0, max_iter=len(found),
            callback=lambda state, xs=xs: xs.append(state.x),
        )  # fmt: skip
        assert_allclose(xs, [x0, *(x for x, _ in found)], atol=1e-8)
        if found and (S := found[-1][1]):
            atoms, weights = map(np.array, zip(*S, strict=True))
            ours = result.active_set
            distances = abs(ours.atoms[:, None] - atoms).reshape(len(ours), len(S), -1)
            places = distances.max(axis=2).argmin(axis=1)
            assert sorted(places) == [*range(len(S))]
            assert_allclose(ours.atoms, atoms[places], atol=1e-7)
            assert_allclose(ours.weights, weights[places], atol=1e-7)
        lengths.append(len(found))
    assert max(lengths) >= 3


@pytest.mark.parametrize("method", ["fw", "away", "pairwise", "mp"])
@pytest.mark.parametrize(
    ("file", "radius"), [("madelon.svm.bz2", 2.4), ("rcv1-sample.svm.bz2", 100.0)]
)
def test_the_same_iterates_on_real_data(file, radius, method):
    data = load_data(real_file(file))
    A = standardized(data.A)[0] if "madelon" in file else data.A
    y = np.where(data.y > 0, 1.0, -1.0)
    f, fun = objective_pair("logistic", A, y, lambda A: A, l2=1 / len(y))
    ball = fwref.L1Ball(radius)
    x0 = ball.lmo(fun(np.zeros(A.shape[1]))[1])
    steps = islice(run(ALGORITHMS[method], fun, ball.lmo, x0), 100)
    expected = iterates(101, f, ball, x0, method=method)[1:]
    assert_allclose([step.x for step in steps], expected, atol=1e-7)
