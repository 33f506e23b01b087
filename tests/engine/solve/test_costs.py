"""The counts of a run, and that a trace changes none of them."""

import time

import numpy as np
import pytest

import fwref

COUNTS = "nfev", "njev", "nlmo"
METHODS = ["auto", "fw", "away", "pairwise", "mp", "blended", "lazy", "corrective"]
METHODS += ["stochastic"]


def regression(p=12):
    rng = np.random.default_rng(0)
    return fwref.LeastSquares(rng.standard_normal((60, p)), rng.standard_normal(60))


def counted(domain, calls):
    return lambda gradient: (calls.append(1), domain.lmo(gradient))[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("domain", [fwref.Simplex(), fwref.L2Ball(0.2)], ids=repr)
def test_nlmo_is_what_the_users_lmo_counts(method, domain):
    calls = []
    lmo = counted(domain, calls)
    result = fwref.minimize(regression(), lmo, method=method, max_iter=150)
    assert result.nlmo == len(calls) > 2


def test_a_built_in_set_counts_one_call_a_step_and_the_lazy_method_fewer():
    options = {"tol": 0, "max_iter": 40, "trace": True}
    plain, lazy = (
        fwref.minimize(regression(), fwref.L1Ball(0.5), method=method, **options)
        for method in ("pairwise", "lazy")
    )
    assert set(np.diff(plain.trace["nlmo"][1:])) == {1}
    assert lazy.nlmo < 0.7 * plain.nlmo


def test_each_block_and_each_quick_lanczos_solve_is_a_call():
    blocks = fwref.Product([(fwref.Simplex(), 3)] * 4)
    result = fwref.minimize(regression(), blocks, method="block", max_iter=50)
    assert result.nlmo >= result.nit == 50
    rows, cols = np.divmod(np.arange(0, 900, 2), 30)
    f = fwref.MatrixCompletion(rows, cols, np.sin(rows * cols), (30, 30))
    result = fwref.minimize(f, fwref.NuclearBall(30), method="fw", max_iter=20)
    assert result.nlmo >= result.nit == 20


SETS = {
    "l1": fwref.L1Ball(0.5),
    "ties": fwref.Polytope([np.ones(12)], [0.5], bounds=(0, 0.2)),
    "blocks": fwref.Product([(fwref.Simplex(), 3)] * 4),
    "own": fwref.Simplex().lmo,
}
CASES = [(m, name) for m in METHODS for name in SETS] + [("block", "blocks")]


@pytest.mark.parametrize(("method", "name"), CASES)
def test_tracing_changes_nothing(method, name):
    plain, traced = (
        fwref.minimize(regression(), SETS[name], method=method, max_iter=40, trace=on)
        for on in (False, True)
    )
    np.testing.assert_allclose(traced.x, plain.x, atol=1e-12)
    for count in COUNTS:
        assert getattr(traced, count) == getattr(plain, count)
        column = np.append(traced.trace[count], getattr(plain, count))
        assert (np.diff(column) >= 0).all()


def test_the_clock_leaves_out_the_calls_that_only_the_trace_makes(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))
    lmo = counted(fwref.Simplex(), calls)
    result = fwref.minimize(regression(), lmo, method="lazy", trace=True)
    assert len(calls) > result.nlmo
    assert np.array_equal(result.trace["time"], result.trace["nlmo"])


def test_counts_are_saved_and_foreign_columns_of_their_names_are_ignored(tmp_path):
    trace = fwref.minimize(regression(), fwref.Simplex(), trace=True).trace
    trace.save(path := tmp_path / "trace.csv")
    assert all(np.array_equal(fwref.Trace.load(path)[c], trace[c]) for c in COUNTS)
    path.write_text("t,f,nfev,njev,nlmo,nlmo\n0,2,1.5,,1,2\n1,1,2.5,many,3,4\n")
    assert fwref.Trace.load(path).columns[:2] == ("t", "f")
    assert not {"nfev", "njev"} & set(fwref.Trace.load(path))
    assert fwref.check({"f": [2, 1], "nfev": ["a", "b"], "nlmo": [1]}).passed
