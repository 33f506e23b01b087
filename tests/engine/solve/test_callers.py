"""What the caller's own settings, processes and step rules can rely on."""

import pickle

import numpy as np
import pytest

import fwref
from tests.support.problems import classification, distance_to

F, BALL = fwref.Logistic(*classification()), fwref.L1Ball(2)


def test_errors_cross_a_process_boundary(lib):
    if not lib.pickles:
        pytest.skip("dpnp cannot pickle an array's queue")

    def stop(state):
        if state.t == 3:
            raise KeyboardInterrupt

    f = fwref.Logistic(*map(lib.array, classification()))
    with pytest.raises(fwref.Interrupted) as caught:
        fwref.minimize(f, BALL, method="pairwise", callback=stop)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.result.nit) == (str(caught.value), 3)
    assert lib.owns(copy.result.active_set.atoms)

    with pytest.raises(RuntimeError) as caught:
        list(fwref.iterate(F, BALL, step=lambda *_: (-1, 0)))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_callers_error_state_reaches_their_code():
    seen = {}

    def noting(name, function):
        def noted(*arguments):
            seen.setdefault(name, set()).add(np.geterr()["divide"])
            return function(*arguments)

        return noted

    plain = distance_to(np.arange(3.0))
    with np.errstate(divide="raise"):
        fwref.minimize(
            noting("fun", lambda x: plain(x)[0]),
            noting("lmo", BALL.lmo),
            np.zeros(3),
            jac=noting("jac", lambda x: plain(x)[1]),
            callback=noting("callback", id),
        )
    assert seen == {name: {"raise"} for name in ("fun", "lmo", "jac", "callback")}


@pytest.mark.parametrize("step", ["open_loop", "dunn"])
def test_a_rule_that_cannot_serve_is_refused_before_any_step(step):
    with pytest.raises(ValueError, match="needs a largest step"):
        fwref.iterate(F, BALL, method="mp", step=step)
    with pytest.raises(ValueError, match="FixedStep"):
        fwref.iterate(distance_to(np.ones(2)), BALL, [0, 0], jac=True, step="fixed")


def test_armijo_refuses_an_endless_direction():
    method = fwref.Generic(lambda x, gradient: (-gradient, np.inf), span=True)
    with pytest.raises(ValueError, match="needs a largest step"):
        fwref.minimize(F, BALL, method=method, step="dunn")


def test_a_step_of_zero_is_the_rules_fault():
    result = fwref.minimize(F, BALL, step=lambda *_: (0, 1))
    assert result.status == "step_failed"
    assert "the step rule gave 0" in result.message


def test_a_subclass_of_a_rule_is_recorded_as_custom():
    class Timid(fwref.Backtracking):
        def __call__(self, *arguments):
            gamma, L = super().__call__(*arguments)
            return gamma / 2, L

    result = fwref.minimize(F, BALL, method="fw", step=Timid(), max_iter=5, trace=True)
    assert result.trace.settings["step"] == "custom"
