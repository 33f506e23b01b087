"""check_run on right runs, and on input of every form."""

import gzip
import tracemalloc
from itertools import islice

import numpy as np
import pytest

import fwref
from tests.support import plain_solver
from tests.support.problems import (
    PAPER_METHODS,
    classification,
    distance_to,
    objective_pair,
)
from tests.support.right_runs import right_run
from tests.support.sets import SETS

F, PLAIN = objective_pair("logistic", *classification())
BALL = fwref.L1Ball(2)
RUN, ROWS = plain_solver.solve(PLAIN, plain_solver.l1_atoms(12, 2), 0, "away", 30)


def check(iterates, **options):
    return fwref.check_run(F, BALL, iterates, method="away", **options)


@pytest.mark.parametrize("part", range(10))
@pytest.mark.slow
def test_right_runs_raise_no_alarm(part, seeds):
    for seed in seeds(12, 120):
        run = right_run(10 * seed + part)
        trace = run.columns if seed % 2 else None
        report = fwref.check_run(
            run.fun, run.domain, run.iterates, trace=trace, **run.options
        )
        # A first L that is far too large can hide every step in the rounding.
        is_frozen = [(f.rule, f.t) for f in report.findings] in ([], [("progress", 0)])
        has_large_L = "'huge'" in run.description or "'one'" in run.description
        assert report.passed or (is_frozen and has_large_L), run.description


@pytest.mark.slow
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("name", SETS)
def test_our_own_runs_pass_on_every_set(name, method):
    domain, shape, _ = SETS[name]
    target = np.random.default_rng(1).standard_normal(shape)
    fun, x0 = distance_to(target), domain.lmo(np.cos(target))
    states = fwref.iterate(fun, domain, x0, jac=True, method=method, tol=0)
    states = list(islice(states, 15 if name == "polytope" else 60))
    report = fwref.check_run(fun, domain, states, method=method, jac=True)
    assert report.passed, str(report)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_on_every_backend(lib, dtype):
    A, y = classification()
    f = fwref.Logistic(lib.array(A, dtype), lib.array(y, dtype), 0.01)
    xs = [s.x for s in islice(fwref.iterate(f, BALL, method="pairwise"), 12)]
    assert fwref.check_run(f, BALL, xs, method="pairwise").passed
    assert not fwref.check_run(f, BALL, xs[:3] + xs[4:], method="pairwise").passed


def test_matrix_completion():
    rng = np.random.default_rng(0)
    rows, cols = np.nonzero(rng.random((6, 7)) < 0.6)
    f = fwref.MatrixCompletion(rows, cols, rng.standard_normal(rows.size), (6, 7))
    states = list(islice(fwref.iterate(f, fwref.NuclearBall(3), method="fw"), 10))
    assert fwref.check_run(f, fwref.NuclearBall(3), states, method="fw").passed
    assert not fwref.check_run(f, fwref.NuclearBall(4), states, method="fw").passed


RULES = ["backtracking", "beck", "fixed", "open_loop", "exact", "dunn"]


@pytest.mark.parametrize("used", RULES)
def test_each_step_rule_is_told_from_the_others(used):
    states = list(islice(fwref.iterate(F, BALL, method="away", step=used), 30))
    passing = {step for step in RULES if check(states, step=step)}
    # A rule that never lowers L is one way to choose M, and a true L needs no rise.
    also = {"beck": {"backtracking"}, "fixed": {"backtracking", "beck"}}
    assert used in passing
    assert passing <= {used} | also.get(used, set())


def test_a_users_own_rule_is_run():
    def third(f, d, x, g, L, gamma_max):
        return min(g / (3 * fwref.inner(d, d)), gamma_max), 3.0

    states = list(islice(fwref.iterate(F, BALL, method="away", step=third), 20))
    assert check(states, step=third).passed
    assert check(RUN, step=third).findings[0].rule == "step size"


def test_a_worse_atom_needs_its_delta():
    def second_best(gradient):
        j, k = np.argsort(-abs(gradient))[:2]
        j = k if abs(gradient[k]) > 0.9 * abs(gradient[j]) else j
        return -2 * np.sign(gradient[j]) * np.eye(12)[j]

    states = list(islice(fwref.iterate(F, second_best, method="mp"), 30))
    assert fwref.check_run(F, BALL, states, method="mp", delta=0.9).passed
    assert fwref.check_run(F, BALL, states, method="mp").findings[0].rule == "LMO"


def test_open_weights_are_reported():
    atoms = np.random.default_rng(0).standard_normal((40, 12))
    hull = fwref.ConvexHull(atoms)
    scores = atoms @ F.gradient(atoms.mean(axis=0))
    x = atoms.mean(axis=0) + 0.01 * (atoms[scores.argmin()] - atoms[scores.argmax()])
    report = fwref.check_run(F, hull, [atoms.mean(axis=0), x], method="pairwise")
    assert report.passed
    assert "weights open" in report.skipped["largest step"]


def test_a_start_outside_the_set():
    assert check(1.01 * RUN).findings[0].rule == "feasibility"


def test_the_claimed_gap():
    gradient = PLAIN(RUN[-1])[1]
    gap = gradient @ RUN[-1] + 2 * abs(gradient).max()
    assert check(RUN, tol=1.001 * gap).passed
    (finding,) = check(RUN, tol=0.999 * gap).findings
    assert (finding.rule, finding.t) == ("stop", 30)
    assert finding.left == pytest.approx(gap)


@pytest.mark.parametrize("column", plain_solver.COLUMNS[1:])
def test_each_printed_number_is_held(column):
    trace = dict(zip(plain_solver.COLUMNS, ROWS.T.copy(), strict=True))
    assert "printed numbers" in check(RUN, trace=trace).checked
    trace[column][8] *= 3 if column == "n_checks" else 1.001
    assert check(RUN, trace=trace).findings[0].t in (7, 8)


def test_every_form_of_iterates(tmp_path):
    def one_buffer():
        buffer = np.zeros(12)
        for x in RUN:
            buffer[:] = x
            yield buffer

    lines = [",".join(map(repr, x)) for x in RUN.tolist()]
    names = ",".join(f"x{j}" for j in range(12))
    texts = [
        "\n".join(lines),
        "\n".join([f"iter,{names}", *(f"{t + 1},{x}" for t, x in enumerate(lines))]),
        "\r\n".join(["My run", "", *(f"[{x.replace(',', ', ')}]" for x in lines)]),
        "\n".join(x.replace(",", ";").replace(".", ",") for x in lines),
        "\n".join([*lines, lines[-1]]),
    ]
    forms = [RUN, RUN.tolist(), one_buffer(), tmp_path / "x.npy"]
    np.save(forms[-1], RUN)
    for i, text in enumerate(texts):
        forms.append(tmp_path / f"{i}.csv.gz")
        forms[-1].write_bytes(gzip.compress(text.encode()))
    assert [check(form).passed for form in forms] == [True] * len(forms)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "no row 0"),
        ([RUN[0]], "no row 1"),
        ([*RUN[:3], RUN[3][:5]], r"row 3.* shape \(5,\)"),
        ([*RUN[:4], RUN[4] * np.nan], "row 4.* NaN"),
        (RUN[:, :11], r"row 0.* shape \(11,\), but x has shape \(12,\)"),
    ],
)
def test_bad_iterates_name_the_row(rows, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        check(rows)
    path = tmp_path / "mine.csv"
    path.write_text("".join(",".join(map(str, x)) + "\n" for x in rows))
    with pytest.raises(ValueError, match=message):
        check(path)


def test_a_finding_is_not_lost_to_a_later_bad_row():
    with pytest.raises(ValueError, match=r"(?s)row 3.*Before that:\nt = 1: direction"):
        check([RUN[0], RUN[1], RUN[5], RUN[6] * np.nan])


def test_an_idle_step_that_adds_an_atom_to_a_full_store():
    run = right_run(5141)
    assert fwref.check_run(run.fun, run.domain, run.iterates, **run.options).passed


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    def peak(steps):
        states = fwref.iterate(F, BALL, method="fw", step="open_loop", tol=0)
        tracemalloc.start()
        report = fwref.check_run(
            F, BALL, islice(states, steps), method="fw", step="open_loop"
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert report.passed
        return size

    peak(10)
    assert peak(2000) < 1.5 * peak(400)
