"""check_run on the step rules, oracles and recording habits that real solvers have."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra

import fwref
from tests.checks.test_replay_mistakes import problem
from tests.support import loops
from tests.support.loops import loop
from tests.support.problems import distance_to

RULES = {
    "armijo": loops.armijo,
    "golden": lambda: loops.golden,
    "4/(t + 4)": lambda: loops.open_loop(4, 4),
    "from 1": lambda: loops.open_loop(2, 3),
    "slope test": lambda: loops.adaptive("slope"),
}
FUN, BALL, LMO, START = problem(0)


def check(xs, method="fw", **options):
    return fwref.check_run(FUN, BALL, xs, method=method, jac=True, **options)


@pytest.mark.parametrize("method", ["fw", "pairwise", "blended"])
@pytest.mark.parametrize("rule", RULES)
def test_any_step_accepts_the_common_rules(rule, method, seeds):
    for seed in seeds(6, 60):
        fun, domain, lmo, start = problem(seed)
        xs = loop(fun, lmo, start, method, RULES[rule](), 30)
        report = fwref.check_run(fun, domain, xs, method=method, jac=True, step="any")
        assert report.passed, (seed, str(report))
        assert "step size" in report.skipped


@pytest.mark.parametrize(
    "rule",
    [
        loops.open_loop(4, 4),
        loops.open_loop(2, 2),
        loops.open_loop(2, 3),
        loops.exact,
        loops.armijo(0.5, 0.5),
        loops.armijo(),
        loops.constant(0.3),
        loops.short(50),
    ],
)
def test_another_rule_is_not_taken_for_backtracking(rule):
    step = fwref.Backtracking(lipschitz=0.01)
    (finding,) = check(loop(FUN, LMO, START, "fw", rule, 40), step=step).findings
    assert finding.rule == "line search"


def test_the_replay_goes_on_after_a_wrong_step_size():
    xs = loop(FUN, LMO, START, "fw", loops.open_loop(4, 4), 50, "lmo", since=30)
    first, second = check(xs).findings
    assert first.rule == "line search"
    assert second.t == 30


def test_a_slack_in_the_test_is_a_likely_cause():
    xs = loop(FUN, LMO, START, "fw", loops.adaptive(slack=1e-3), 60)
    assert "a slack added" in check(xs).findings[0].cause


def test_a_first_row_that_is_not_the_start():
    xs = loop(FUN, LMO, START, "fw", loops.open_loop(2, 2), 20)
    assert "callback" in check(xs[1:], step="open_loop").findings[0].cause
    for rows in [xs[-1], *xs[1:]], [xs[-1]] * 20:
        assert "alias" in check(rows, step="open_loop").findings[0].cause
    best = fwref.minimize(FUN, BALL, xs[0], jac=True, tol=1e-14).x
    assert not check([best] * 20).passed


@pytest.mark.parametrize("counts_them", [False, True])
@pytest.mark.parametrize("step", ["backtracking", "open_loop", "any"])
def test_repeated_rows_pass_with_a_note(step, counts_them):
    def counted(fun, x, d, g, cap, t):
        return 2 / (t + 2 + counts_them * ((t >= 3) + 2 * (t >= 8)))

    rule = loops.adaptive() if step == "backtracking" else counted
    xs = loop(FUN, LMO, START, "fw", rule, 20)
    xs = [*xs[:4], xs[3], *xs[4:9], xs[8], xs[8], *xs[9:]]
    report = check(xs, step=step)
    assert report.passed
    assert any(note.endswith("t = 3, 9, 10") for note in report.notes)
    (finding,) = check(xs + [xs[-1]] * 30, step=step).findings
    assert (finding.rule, finding.t) == ("progress", 23)


def test_idle_steps_are_traced_to_an_atom_of_weight_0():
    xs = loop(FUN, LMO, START, "pairwise", loops.adaptive(), 30)
    weights = [x @ START[0][0] for x in xs]
    t = next(t for t, weight in enumerate(weights) if abs(weight) < 1e-12)
    report = check([*xs[: t + 1], *xs[t:]], "pairwise")
    assert report.passed
    assert "weight 0" in report.notes[-1]
    assert report.unconfirmed == ("drop step",)


@pytest.mark.parametrize(
    ("taken", "first"),
    [
        (lambda t: 0.025, None),
        (lambda t: 0.025 if t < 20 else 0.5, 20),
        (lambda t: 0.0275, 0),
    ],
)
@pytest.mark.parametrize("has_short_step", [False, True])
def test_a_users_rule_is_checked_to_the_end_in_float32(taken, first, has_short_step):
    def size(t, gamma):
        return 1e-7 if has_short_step and t == 5 else gamma

    start = [(START[0][0].astype(np.float32), 1.0)]
    xs = loop(FUN, LMO, start, "fw", lambda *a: size(a[-1], taken(a[-1])), 40)
    calls = iter(range(40))
    report = check(xs, step=lambda f, d, x, g, L, cap: (size(next(calls), 0.025), L))
    assert [finding.t for finding in report.findings] == [first][: first is not None]


@pytest.mark.parametrize("gamma", [np.nan, np.inf, 0.0, -0.025])
def test_a_users_rule_that_gives_no_step_matches_none(gamma):
    xs = loop(FUN, LMO, START, "fw", loops.constant(0.025), 3)
    (finding,) = check(xs, step=lambda f, d, x, g, L, cap: (gamma, L)).findings
    assert (finding.rule, finding.t) == ("step size", 0)


def test_f_is_not_retested_beyond_the_largest_step():
    def fun(x):
        assert x.min() > -1e-9
        return distance_to(np.array([0.0, 1.0]))(x)

    xs, options = [[1.0, 0.0], [0.3, 0.7]], {"jac": True, "step": "dunn"}
    report = fwref.check_run(fun, fwref.Simplex(), xs, method="fw", **options)
    assert report.findings[0].rule == "step size"


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("method", ["fw", "away", "pairwise"])
def test_a_users_search_raises_no_alarm(method, dtype, seeds):
    class Mine(fwref.Backtracking):
        pass

    for seed in seeds(2, 30):
        rng = np.random.default_rng(seed)
        f = fwref.LeastSquares(
            *(rng.normal(size=s).astype(dtype) for s in [(30, 8), 30])
        )
        states = fwref.iterate(f, BALL, method=method, step=Mine(), tol=0)
        xs = [state.x for _, state in zip(range(150), states, strict=False)]
        report = fwref.check_run(f, BALL, xs, method=method, step=Mine())
        assert report.passed, (seed, str(report))


@pytest.mark.slow
@pytest.mark.parametrize("favour", [1, 2])
@pytest.mark.parametrize("atoms", [1, 4])
def test_blended_runs_pass(atoms, favour, seeds):
    for seed in seeds(6, 120):
        fun, domain, lmo, start = problem(seed)
        rng, shape = np.random.default_rng(seed), start[0][0].shape
        found = {(s := lmo(rng.normal(size=shape))).tobytes(): s for _ in range(atoms)}
        start = [(s, 1 / len(found)) for s in found.values()]
        xs = loop(fun, lmo, start, "blended", loops.adaptive(), 60, favour=favour)
        options = {"method": "blended", "jac": True, "delta": 1 / favour}
        report = fwref.check_run(fun, domain, xs, **options)
        assert report.passed, (seed, str(report))


@pytest.mark.parametrize(
    ("mistake", "rule"),
    [
        ("second u", "local atom"),
        ("u is s", "local atom"),
        ("second v", "away atom"),
        ("test forgets u", "direction"),
        ("no cap", "largest step"),
        ("lmo", "LMO"),
        ("favours local steps", "direction"),
    ],
)
def test_a_blended_solvers_mistake_is_found_at_its_first_step(mistake, rule):
    rules = []
    for seed in 0, 1, 2, 4, 5, 6, 7, 8:
        fun, domain, lmo, start = problem(seed)
        favour = 2 if mistake == "favours local steps" else 1
        right = loop(fun, lmo, start, "blended", loops.short(1), 40)
        xs = loop(fun, lmo, start, "blended", loops.short(1), 40, mistake, 0, favour)
        pairs = enumerate(zip(xs[1:], right[1:], strict=False))
        first = [t for t, (x, y) in pairs if abs(x - y).max() > 1e-9][:1]
        if first:
            found = fwref.check_run(
                fun, domain, xs, method="blended", jac=True, step="any"
            ).findings
            assert found, seed
            assert found[0].t >= first[0], seed
            rules.append(found[0].rule if found[0].t == first[0] else None)
    assert rule in rules


def test_a_plan_is_feasible_for_a_linear_program_as_the_oracle(seeds):
    sums = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    for seed in seeds(4, 40):
        rng = np.random.default_rng(seed)
        a, b = rng.dirichlet([3, 3], 2)

        def lmo(costs, masses=(*a, *b)):
            return linprog(costs.ravel(), A_eq=sums, b_eq=masses).x.reshape(2, 2)

        fun, x0 = distance_to(rng.random((2, 2)) / 2), np.outer(a, b)
        xs = loop(fun, lmo, [(x0, 1.0)], "fw", loops.open_loop(2, 3), 6)
        options = {"method": "fw", "jac": True, "step": "any"}
        assert fwref.check_run(fun, lmo, xs, **options).passed
        report = fwref.check_run(fun, lmo, [0.9 * x0, *xs], **options)
        assert not report.passed


@pytest.mark.parametrize("method", ["fw", "pairwise", "blended"])
@pytest.mark.parametrize("mistake", [None, "lmo"])
def test_a_shortest_path_oracle_gets_no_negative_cost(method, mistake):
    node = np.arange(9).reshape(3, 3)
    left, right = np.r_[node[:, :2].ravel(), :6], np.r_[node[:, 1:].ravel(), 3:9]
    tail, head = np.r_[left, right], np.r_[right, left]
    free = np.random.default_rng(0).uniform(1, 2, tail.size)

    def lmo(costs):
        assert costs.min() >= 0
        graph = scipy.sparse.csr_array((costs, (np.int32(tail), np.int32(head))))
        before = dijkstra(graph, indices=0, return_predecessors=True)[1]
        flow, end = np.zeros(tail.size), 8
        while end:
            flow[(tail == before[end]) & (head == end)], end = 1, before[end]
        return flow

    def fun(x):
        return free @ (x + x**3), free * (1 + 3 * x**2)

    first = lmo(free)
    start = [(first, 0.5), (lmo(free + 9 * first), 0.5)]
    start = [(first, 1.0)] if mistake else start
    xs = loop(fun, lmo, start, method, loops.short(12), 25, mistake, since=5)
    report = fwref.check_run(fun, lmo, xs, method=method, jac=True, step="any")
    assert report.passed == (mistake is None), str(report)


def test_feasibility_that_an_oracle_cannot_settle_is_not_claimed():
    n, lmo = 30, fwref.Birkhoff().lmo
    fun = distance_to(np.random.default_rng(0).random((n, n)))
    x0 = fwref.Birkhoff().project(np.random.default_rng(1).random((n, n)) / n)
    xs = loop(fun, lmo, [(x0, 1.0)], "fw", loops.short(1), 5)
    report = fwref.check_run(fun, lmo, xs, method="fw", jac=True, step="any")
    assert report.passed
    assert "feasibility" in report.skipped


SUMS = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])


@pytest.mark.parametrize(
    "domain",
    [
        fwref.Birkhoff(),
        fwref.Transport(np.ones(3), np.ones(3)),
        fwref.Polytope(A_eq=SUMS, b_eq=np.ones(6)),
    ],
)
@pytest.mark.parametrize("f_shape", [(3, 3), (9,)])
def test_rows_may_be_matrices_flat_or_sparse(domain, f_shape):
    target = np.random.default_rng(0).random((3, 3))
    start, lmo = [(np.eye(3), 1.0)], fwref.Birkhoff().lmo
    xs = loop(distance_to(target), lmo, start, "pairwise", loops.short(2), 8)
    flat, sparse = np.reshape(xs, (-1, 9)), scipy.sparse.csr_array
    forms = xs, flat, sparse(flat), [*map(sparse, xs)], [sparse(x[None]) for x in flat]
    options = {"method": "pairwise", "jac": True, "step": fwref.FixedStep(2)}
    fun = distance_to(target.reshape(f_shape))
    for rows in forms:
        assert fwref.check_run(fun, domain, rows, **options).passed
    assert not fwref.check_run(fun, domain, sparse(flat[::2]), **options).passed


@pytest.mark.parametrize("digits", [17, 7])
@pytest.mark.parametrize("method", ["fw", "pairwise", "blended"])
def test_another_choice_among_tied_plans_passes(method, digits, seeds):
    for seed in seeds(3, 40):
        rng = np.random.default_rng(seed)
        domain = fwref.Transport(rng.dirichlet(np.ones(5)), rng.dirichlet(np.ones(6)))
        tilt, fun = (
            1e-13 * rng.random((5, 6)),
            distance_to(rng.integers(2, size=(5, 6)) / 50),
        )

        def lmo(costs, domain=domain, tilt=tilt):
            return domain.lmo(costs + tilt)

        start = [(domain.lmo(rng.random((5, 6))), 1.0)]
        xs = np.reshape(loop(fun, lmo, start, method, loops.short(3), 20), (-1, 30))
        xs = [[float(f"{entry:.{digits}g}") for entry in x] for x in xs]
        options = {"method": method, "jac": True, "step": fwref.FixedStep(3)}
        report = fwref.check_run(fun, domain, xs, **options)
        assert report.passed, (seed, str(report))
        if len(xs) > 5:
            assert not fwref.check_run(fun, domain, xs[:4] + xs[5:], **options).passed


def halved_run():
    """Return a check of tol=1e-9, and rows of few bits that stop at a gap near 1e-6."""
    fun, ball = (
        distance_to(np.random.default_rng(0).normal(size=8) / 2),
        fwref.L1Ball(1),
    )

    def rule(fun, x, d, g, cap, t):
        return min(2 ** np.floor(np.log2(g / (d @ d))), cap)

    xs = loop(fun, ball.lmo, [(np.eye(8)[0], 1.0)], "pairwise", rule, 200)
    gaps = [(g := fun(x)[1]) @ (x - ball.lmo(g)) for x in xs]
    xs = np.array(xs[: next(t for t, gap in enumerate(gaps) if gap < 2e-6) + 1])
    assert np.array_equal(xs, np.float32(xs))
    options = {"method": "pairwise", "jac": True, "step": "any", "tol": 1e-9}
    return partial(fwref.check_run, fun, ball, **options), xs


@pytest.mark.parametrize("form", ["array", "lists", "%.18e", "%.17g", "%.12g"])
def test_halved_steps_in_float64_are_not_taken_for_float32(form, tmp_path):
    check, xs = halved_run()
    rows = {"array": xs, "lists": xs.tolist()}.get(form, tmp_path / "x.csv")
    if "%" in form:
        np.savetxt(rows, xs, form)
    assert [finding.rule for finding in check(rows).findings] == ["stop"]


def test_a_tol_below_the_rounding_is_not_confirmed():
    check, xs = halved_run()
    for report in check(np.float32(xs)), check(xs, dtype="float32"), check(xs.round(6)):
        assert report.unconfirmed == ("stop",)
        assert str(report).startswith("PASSED IN PART: could not confirm stop\n")
    assert str(check(np.float32(xs), tol=1e-4)).startswith("PASSED\n")
    assert check(np.float32(xs), dtype="float64").findings[0].rule == "stop"


def test_round_numbers_at_the_start_do_not_set_the_precision():
    check, xs = halved_run()
    rows = [xs[0].tolist()] * 70 + xs.tolist()
    assert [finding.rule for finding in check(rows).findings] == ["stop"]
