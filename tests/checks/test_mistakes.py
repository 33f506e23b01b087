"""Mistakes planted in a separate solver are found where they were made."""

import numpy as np
import pytest

import fwref
from tests.support import plain_solver
from tests.support.plain_solver import solve, write
from tests.support.problems import PAPER_METHODS, classification, objective_pair

A, Y = classification(seed=2)
F, PLAIN = objective_pair("logistic", A, Y)
ATOMS = plain_solver.l1_atoms(12, 2.0)

# The mistake, the method, and the rule and line that must be blamed first.
MISTAKES = [
    ("lmo maximizes", "fw", "descent direction", "Algorithm 1, line 5"),
    ("half g", "fw", "slope", "Algorithm 1, lines 4"),
    ("mp capped", "mp", "largest step", "Algorithm 6, line 7"),
    ("divides by eta", "away", "Lipschitz estimate", "Algorithm 2, line 3"),
    ("halves M", "pairwise", "Lipschitz estimate", "Algorithm 2, line"),
    ("no clip", "fw", "Lipschitz estimate", "Algorithm 2, line"),
    ("tau is 3", "mp", "Lipschitz estimate", "Algorithm 2, lines 3 and 6"),
    ("returns first M", "fw", "Lipschitz estimate", "Algorithm 2, lines 3 and 6"),
    ("norm not squared", "fw", "step-size formula", "Algorithm 2, line"),
    ("stale gamma", "pairwise", "step-size formula", "Algorithm 2, line 7"),
    ("no cap", "pairwise", "feasible step", "Algorithm 2, line 4"),
    ("Q lacks 1/2", "away", "sufficient decrease", "Algorithm 2, line 5"),
    ("no test", "mp", "sufficient decrease", "Algorithm 2, line 5"),
    ("steps backward", "fw", "sufficient decrease", "Algorithm 2, line 5"),
]


@pytest.mark.parametrize("form", ["%.17g", "%.6g"])
@pytest.mark.parametrize(("mistake", "method", "rule", "source"), MISTAKES)
def test_a_mistake_is_located(tmp_path, mistake, method, rule, source, form):
    right_xs, right = solve(PLAIN, ATOMS, 3, method, 40)
    with np.errstate(all="ignore"):
        wrong_xs, wrong = solve(PLAIN, ATOMS, 3, method, 40, mistake, since=3)
    n = min(len(right), len(wrong))
    moved = (right_xs[1 : n + 1] != wrong_xs[1 : n + 1]).any(axis=1)
    made_at = np.argmax(moved | (right[:n] != wrong[:n]).any(axis=1))
    path = write(tmp_path / "wrong.csv", wrong, form)

    first = fwref.check(path, method=method, convex=True).findings[0]
    assert (first.t, first.rule) == (made_at, rule)
    assert first.source.startswith(source)
    assert first.left > first.right

    comparison = fwref.compare(write(tmp_path / "right.csv", right), path)
    assert comparison.verdict == "different"
    assert comparison.t == made_at + (mistake == "steps backward")


def test_compare_sees_a_mistake_that_breaks_no_rule_of_a_single_trace(tmp_path):
    paths = [
        write(
            tmp_path / f"{i}.csv", solve(PLAIN, ATOMS, 3, "pairwise", 20, mistake, 9)[1]
        )
        for i, mistake in enumerate([None, "away's gamma_max"])
    ]
    comparison = fwref.compare(*paths)
    assert (comparison.t, comparison.quantity) == (9, "gamma_max")


@pytest.mark.parametrize("form", ["%.17g", "%.9g", "%.6g", "%.6f", "%.3e"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.slow
def test_no_alarm_for_a_right_program_at_the_limit(tmp_path, method, dtype, form):
    _, plain = objective_pair("squares", A.astype(dtype), Y.astype(dtype))
    with np.errstate(all="ignore"):
        rows = solve(plain, ATOMS.astype(dtype), 3, method, 1200)[1]
    path = write(tmp_path / "right.csv", rows, form)
    f = fwref.LeastSquares(A, Y, l2=0.01)
    f_star = fwref.minimize(
        f, fwref.L1Ball(1e3 if method == "mp" else 2), tol=1e-11
    ).fun
    constants = {"L": f.lipschitz(), "convex": True, "diameter": 4, "f_star": f_star}
    report = fwref.check(path, method=method, **constants)
    assert report.passed, report
    assert len(report.checked) >= 13


@pytest.mark.parametrize("step", ["backtracking", "fixed", "exact", "dunn", "beck"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("method", ["fw", "away", "pairwise", "corrective"])
@pytest.mark.slow
def test_no_alarm_for_our_own_runs_at_the_limit(method, dtype, step):
    f = fwref.Logistic(A.astype(dtype), Y, l2=0.01)
    result = fwref.minimize(
        f, fwref.L1Ball(2), method=method, step=step, tol=0, max_iter=1200, trace=True
    )
    report = fwref.check(result.trace, L=F.lipschitz(), convex=True, diameter=4)
    assert report.passed, report


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_compare_tells_drift_from_difference(tmp_path, method):
    def ours(dtype):
        f = fwref.Logistic(A.astype(dtype), Y, l2=0.01)
        x0 = (ATOMS[3] * (method != "mp")).tolist()
        return fwref.minimize(
            f, fwref.L1Ball(2), x0, method=method, tol=0, max_iter=800, trace=True
        ).trace

    rows = solve(PLAIN, ATOMS, 3, method, 800)[1]
    rows[:, 0] += 1
    reference = ours(np.float64)
    assert (
        fwref.compare(reference, write(tmp_path / "a.csv", rows[:15])).verdict == "same"
    )
    for form in "%.17g", "%.6g":
        path = write(tmp_path / "b.csv", rows, form)
        assert fwref.compare(reference, path).verdict != "different"
    assert fwref.compare(reference, ours(np.float32)).verdict == "rounding"


def test_the_shortest_form_of_float32_raises_no_alarm(tmp_path):
    _, plain = objective_pair("squares", A.astype("f"), Y.astype("f"))
    rows = solve(plain, ATOMS.astype("f"), 3, "away", 50)[1].astype("f")
    (tmp_path / "a.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    assert fwref.check(tmp_path / "a.csv").passed


def test_four_digits_are_enough_to_see_three_percent(tmp_path):
    rows = solve(PLAIN, ATOMS, 3, "fw", 20)[1]
    right = write(tmp_path / "right.csv", rows)
    rows[1, 5] *= 1.03
    wrong = write(tmp_path / "wrong.csv", rows, "%.3e")
    wrong.write_text("# step = adaptive\n# dtype = double\n" + wrong.read_text())
    assert fwref.compare(right, wrong).verdict == "different"
    assert fwref.check(wrong).findings[0].t == 1


def test_short_estimates_do_not_blunt_the_check():
    g, L = (
        np.array([0.1234567891, 0.0987654321, 0.0456789123]),
        np.array([0.1, 0.2, 0.4]),
    )
    columns = {"g": g, "lipschitz": L, "d_norm2": [8] * 3, "gamma_max": [1] * 3}
    assert fwref.check(fwref.Trace(columns | {"gamma": g / L / 8}))
    assert not fwref.check(fwref.Trace(columns | {"gamma": 1.1 * g / L / 8}))
