"""A researcher's own method, written in public names alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from fwref import Method, Step, inner
from tests.support.libraries import host
from tests.support.problems import classification, distance_to

A, Y = classification()
BALL = fwref.L1Ball(3)


def pairwise(f, domain, x, S, step_size, L, epsilon, delta):
    while True:
        grad = f.gradient(x)
        s = domain.lmo(grad)
        v, alpha_v = S.away_atom(grad, x)
        d = s - v
        if (g := -inner(grad, d)) <= delta * epsilon:
            return
        gamma, L = step_size(f, d, x, g, L, alpha_v)
        S.transfer(v, s, gamma)
        x = yield Step("pairwise", d, g, alpha_v, gamma, L, x + gamma * d)


def deaf(f, domain, x, *rest):
    """Pairwise, but it goes on from its own x, whatever the yield gives back."""
    steps, x = pairwise(f, domain, x, *rest), None
    try:
        while True:
            x = (step := steps.send(x)).x
            yield step
    except StopIteration:
        return


def open_loop(f, domain, x, step_size, L, epsilon, delta, overshoot=1.0):
    """It counts its own steps, and never calls the step rule."""
    for t in range(10**9):
        grad = f.gradient(x)
        s = domain.lmo(grad)
        if (g := inner(grad, x - s)) <= delta * epsilon:
            return
        gamma = 2 / (t + 2)
        y = (1 - gamma) * x + gamma * overshoot * s
        x = yield Step("fw", s - x, g, 1, gamma, None, y)


@pytest.mark.parametrize("domain", [BALL, fwref.Box(-0.2, 0.3), BALL.lmo])
def test_pairwise_from_outside_is_the_built_in_one(domain, lib):
    f, options = (
        fwref.Logistic(lib.array(A), Y.tolist()),
        {"max_iter": 40, "trace": True},
    )
    mine = fwref.minimize(
        f, domain, method=Method(pairwise, active_set=True), **options
    )
    ours = fwref.minimize(f, domain, method="pairwise", **options)
    assert (mine.method, mine.nfev, mine.gap) == ("pairwise", ours.nfev, ours.gap)
    assert_array_equal(host(mine.x), host(ours.x))
    assert_array_equal(host(mine.active_set.weights), host(ours.active_set.weights))
    assert_array_equal(mine.trace["kind"], ours.trace["kind"])


def test_a_method_may_ignore_what_the_yield_gives_back():
    f = fwref.Logistic(A, Y)
    result = fwref.minimize(f, BALL, method=Method(deaf, active_set=True), tol=1e-10)
    assert result.success
    assert result.fun == pytest.approx(fwref.minimize(f, BALL).fun, abs=1e-8)


def test_its_variables_outlast_the_refreshes():
    f, options = fwref.Logistic(A, Y), {"tol": 0, "max_iter": 2100, "trace": True}
    mine = fwref.minimize(f, BALL, method=Method(open_loop), **options)
    assert_array_equal(mine.trace["gamma"], 2 / (np.arange(2100) + 2))
    ours = fwref.minimize(f, BALL, method="fw", step="open_loop", **options)
    assert_allclose(mine.x, ours.x, atol=1e-12)


def test_a_running_average_of_gradients_keeps_no_history():
    def momentum(f, domain, x, step_size, L, epsilon, delta):
        mean = f.gradient(x)
        for t in range(10**9):
            gamma = 2 / (t + 2)
            mean = (1 - gamma) * mean + gamma * f.gradient(x)
            d = domain.lmo(mean) - x
            x = yield Step("fw", d, -inner(d, mean), 1, gamma, L, x + gamma * d)

    f = fwref.Logistic(A, Y)
    result = fwref.minimize(f, BALL, method=Method(momentum), max_iter=1500)
    assert result.fun == pytest.approx(fwref.minimize(f, BALL).fun, abs=1e-3)


def test_matrix_completion_and_the_span():
    f = fwref.MatrixCompletion([0, 0, 1, 2], [0, 1, 0, 2], [2.0, 1, 2, 1], (3, 3))
    ball, options = fwref.NuclearBall(3), {"max_iter": 30, "tol": 0}
    mine = fwref.minimize(f, ball, method=Method(open_loop), **options)
    ours = fwref.minimize(f, ball, method="fw", step="open_loop", **options)
    assert_allclose(mine.x.to_dense(), ours.x.to_dense(), atol=1e-9)
    with pytest.raises(ValueError, match="active set"):
        fwref.minimize(f, ball, method=Method(pairwise, active_set=True))

    def pursuit(f, domain, x, step_size, L, epsilon, delta):
        while (g := -inner(grad := f.gradient(x), d := domain.lmo(grad))) > epsilon:
            gamma, L = step_size(f, d, x, g, L, np.inf)
            x = yield Step("mp", d, g, np.inf, gamma, L, x + gamma * d)

    target, method = np.array([-2.0, 3]), Method(pursuit, span=True)
    result = fwref.minimize(
        distance_to(target), fwref.Simplex(), [0, 0], jac=True, method=method
    )
    assert_allclose(result.x, target, atol=1e-7)


def test_a_callback_costs_no_lmo_call_until_it_reads_the_gap():
    calls, states = [], []

    def lmo(gradient):
        calls.append(1)
        return BALL.lmo(gradient)

    def one_atom(f, domain, x, step_size, L, epsilon, delta):
        s = domain.lmo(f.gradient(x))
        while True:
            d = s - x
            x = yield Step("fw", d, -inner(f.gradient(x), d), 1, 1e-3, L, x + 1e-3 * d)

    f, options = fwref.Logistic(A, Y), {"method": Method(one_atom), "max_iter": 50}
    fwref.minimize(f, lmo, np.zeros(A.shape[1]), **options)
    without = len(calls)
    fwref.minimize(f, lmo, np.zeros(A.shape[1]), callback=states.append, **options)
    assert len(calls) == 2 * without
    for state in pickle.loads(pickle.dumps(states)):
        gradient = f.gradient(state.x)
        assert state.gap == pytest.approx(gradient @ state.x + 3 * abs(gradient).max())


@pytest.mark.parametrize("domain", [fwref.Simplex(), fwref.Simplex().lmo])
def test_a_method_that_leaves_the_set_gets_no_success(domain):
    def jump(f, domain, x, step_size, L, epsilon, delta):
        d = -1 * f.gradient(x)  # straight to the minimizer without constraints
        yield Step("jump", d, inner(d, d), 1, 1, L, x + d)

    fun = distance_to(np.array([0.6, 0.6, 0.1]))
    result = fwref.minimize(fun, domain, [1, 0, 0], jac=True, method=Method(jump))
    assert (result.status, "'jump'" in result.message) == ("infeasible", True)


def test_claims_are_not_trusted():
    def boasts(*_):
        return
        yield

    def forgets_S(f, domain, x, S, *rest):
        return open_loop(f, domain, x, *rest)

    f = fwref.Logistic(A, Y)
    assert fwref.minimize(f, BALL, method=Method(boasts)).status == "stalled"
    result = fwref.minimize(
        f, BALL, method=Method(forgets_S, active_set=True), tol=1e-2
    )
    assert (result.status, "active set" in result.message) == ("infeasible", True)


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (lambda *_: None, "must yield steps"),
        (lambda f, domain, x, *_: (x for _ in "a"), "must yield a fwref.Step"),
        (
            lambda f, domain, x, *_: (Step("", x, 1, 1, 1, 1, 0) for _ in "a"),
            r"Step\.x",
        ),
        (lambda f, domain, x, *_: (Step("", x, x, 1, 1, 1, x) for _ in "a"), "numbers"),
        ("pairwise", "generator function"),
    ],
)
def test_what_is_no_method(algorithm, message):
    with pytest.raises(TypeError, match=message):
        fwref.minimize(fwref.Logistic(A, Y), BALL, method=Method(algorithm))


def test_the_method_that_auto_names_can_be_asked_for():
    completion = fwref.MatrixCompletion([0, 1], [0, 1], [2.0, 1], (2, 2))
    logistic, nuclear = fwref.Logistic(A, Y), fwref.NuclearBall(1)
    for f, domain in (
        (logistic, BALL),
        (logistic, fwref.L2Ball()),
        (completion, nuclear),
    ):
        auto = fwref.minimize(f, domain)
        assert fwref.minimize(f, domain, method=auto.method).fun == auto.fun
    assert fwref.minimize(logistic, BALL, method="projected").success
    with pytest.raises(ValueError, match=r"'projected' does not apply.*projection"):
        fwref.minimize(logistic, BALL.lmo, method="projected")
    with pytest.raises(
        ValueError, match=r"'factored' does not apply.*MatrixCompletion"
    ):
        fwref.minimize(logistic, BALL, method="factored")
