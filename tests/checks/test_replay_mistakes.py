"""check_run on two solvers that share no code with fwref, with mistakes planted."""

import numpy as np
import pytest

import fwref
from fwref.checks.conformance import CASES
from tests.support import fresh_solver, plain_solver
from tests.support.problems import classification, objective_pair
from tests.support.right_runs import draw_set

SETS = ["L1Ball", "Simplex", "Box", "L2Ball", "Birkhoff", "ConvexHull"]
TOL, FIRST_L = 1e-5, 0.05


def problem(seed):
    rng = np.random.default_rng(seed)
    domain, lmo, shape = draw_set(rng, SETS[seed % len(SETS)], 2.0, "first", False)
    size = int(np.prod(shape))
    loss = ["logistic", "squares", "huber"][seed % 3]
    plain = objective_pair(loss, *classification(4 * size, size, seed))[1]

    def fun(x):
        value, gradient = plain(x.ravel())
        return value, gradient.reshape(shape)

    return fun, domain, lmo, [(lmo(rng.normal(size=shape)), 1.0)]


class Referee(fresh_solver.Solver):
    """A right solver that follows a run for as long as some choice of M allows.

    It knows its own weights and has no rounding to fear, so the step at which it gives
    up is the first that can show a mistake.
    """

    def first_departure(self, iterates, first_L=(FIRST_L, FIRST_L)):
        self.targets = iterates.reshape(len(iterates), -1)
        self.low, self.high = first_L
        steps = len(self.run(len(iterates) - 1, "backtracking", 0.0).iterates) - 1
        return steps if steps < len(iterates) - 1 else None

    def backtrack(self, d, g, norm2, cap):
        move = self.targets[self.t + 1] - self.x
        gamma = move @ d / norm2
        is_capped = abs(gamma - cap) < 1e-10
        gamma = cap if is_capped else gamma
        if g < 1e-9:  # here rounding does begin to tell
            return max(gamma, 0), np.nan, 0
        if not 1e-12 < gamma <= cap or abs(move - gamma * d).max() > 1e-10:
            return np.nan, np.nan, 0

        def needed(step):
            return (
                2
                * (self.value(self.x + step * d) - self.f + step * g)
                / step**2
                / norm2
            )

        most = g / (gamma * norm2)
        least = max(0 if is_capped else most, needed(gamma), 0.9 * self.low)
        if is_capped:
            most = min(most, max(self.high, 2 * needed(gamma)))
        rises = max(0, np.ceil(np.log2(least / self.high) - 1e-7))
        is_allowed = max(least, 0.9 * self.low * 2**rises) <= most * (1 + 1e-7)
        if rises and not is_capped:
            is_allowed &= needed(min(2 * gamma, cap)) > most / 2
        self.low, self.high = least, most
        return gamma if is_allowed else np.nan, most, 1


def solve(fun, lmo, start, method, mistake, steps, **options):
    with np.errstate(all="ignore"):
        return fresh_solver.solve(
            fun, lmo, start, method, steps, mistake=mistake, **options
        )


def true_gap(fun, lmo, x, method):
    gradient = fun(x)[1]
    ends = [np.vdot(gradient, lmo(sign * gradient)) for sign in (1, -1)]
    return max(map(abs, ends)) if method == "mp" else np.vdot(gradient, x) - ends[0]


@pytest.mark.slow
@pytest.mark.parametrize("mistake", fresh_solver.MISTAKES)
def test_a_fresh_readers_mistake_is_caught_at_its_first_step(mistake, seeds):
    methods = fresh_solver.MISTAKES[mistake]
    for seed in seeds(6, 60):
        fun, domain, lmo, start = problem(seed)
        method = methods[(seed + seed // len(SETS)) % len(methods)]
        run = solve(fun, lmo, start, method, mistake, 40, tol=TOL, lipschitz=FIRST_L)
        if len(run.iterates) < 2:
            continue
        report = fwref.check_run(
            fun, domain, run.iterates, method=method, jac=True, tol=run.claimed_gap,
            step=fwref.Backtracking(lipschitz=FIRST_L),
        )  # fmt: skip
        choices = fresh_solver.Choices()
        referee = Referee(fun, lmo, start, method, None, np.float64, 0, choices)
        first = referee.first_departure(run.iterates)
        if first is None:
            gap = true_gap(fun, lmo, run.iterates[-1], method)
            assert report.passed == (run.claimed_gap is None or gap <= TOL), seed
        else:
            assert [found.t for found in report.findings[:1]] == [first], seed
            assert report.findings[0].cause


@pytest.mark.parametrize(
    ("mistake", "method"),
    [
        ("half g", "away"),
        ("lmo maximizes", "fw"),
        ("steps backward", "mp"),
        ("mp capped", "mp"),
        ("away's gamma_max", "pairwise"),
        ("divides by eta", "fw"),
        ("halves M", "pairwise"),
        ("no clip", "away"),
        ("norm not squared", "fw"),
        ("no cap", "pairwise"),
        ("Q lacks 1/2", "away"),
        ("no test", "mp"),
        ("tau is 3", "pairwise"),
        ("stale gamma", "away"),
        ("returns first M", "fw"),
    ],
)
def test_our_own_mistakes_are_caught(mistake, method):
    caught = 0
    for seed in range(6):
        fun = objective_pair("logistic", *classification(seed=seed))[1]
        radius = 0.05 if method == "mp" else 2.0
        atoms = plain_solver.l1_atoms(12, radius)
        with np.errstate(all="ignore"):
            run = plain_solver.solve(fun, atoms, 0, method, 30, mistake, since=2)[0]
        run, ball = run[np.isfinite(run).all(axis=1)], fwref.L1Ball(radius)
        report = fwref.check_run(fun, ball, run, method=method, jac=True)
        start, choices = [(run[0], 1.0)], fresh_solver.Choices()
        referee = Referee(fun, ball.lmo, start, method, None, np.float64, 0, choices)
        first = referee.first_departure(run, (0, 1e300))
        assert (report.findings[0].t if report.findings else None) == first
        caught += first is not None
    assert caught


@pytest.mark.parametrize(
    ("mistake", "method", "source", "words"),
    [
        ("lmo skips the first entry", "fw", "3, line 3", "atom that is not the LMO's"),
        ("lmo answer reused once", "fw", "3, line 3", "gradient may be stale"),
        ("away atom is the oldest", "pairwise", "5, line 5", "not the worst active"),
        ("away test reversed", "away", "4, line 6", "is steeper"),
        ("away step goes pairwise", "away", "4, lines 6 to 9", "along s - v"),
        ("pairwise step keeps the away weight", "pairwise", "5, line", "weight"),
        ("empty atom stays active", "pairwise", "2, line 4", "weight 0"),
        ("test accepts any decrease", "fw", "2, line 5", "too long"),
    ],
)
def test_a_finding_names_the_line_and_the_cause(mistake, method, source, words):
    texts = []
    for seed in range(0, 36, 6):
        fun, domain, lmo, start = problem(seed)
        run = solve(fun, lmo, start, method, mistake, 40)
        if len(run.iterates) > 1:
            report = fwref.check_run(fun, domain, run.iterates, method=method, jac=True)
            texts.append(str(report))
    assert any(f"Algorithm {source}" in text and words in text for text in texts)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("mistake", ["gradient doubled", "empty atom stays active"])
def test_a_run_that_stands_still_fails_in_six_digits(mistake, dtype):
    fun, domain, lmo, start = problem(1)
    run = solve(fun, lmo, start, "pairwise", mistake, 80, dtype=dtype).iterates
    printed = [[float(f"{entry:.6g}") for entry in x] for x in run]
    assert not fwref.check_run(fun, domain, printed, method="pairwise", jac=True)


@pytest.mark.parametrize("mistake", fresh_solver.MISTAKES)
@pytest.mark.slow
def test_each_mistake_changes_a_conformance_run(mistake):
    def changes(case):
        f, start = case.objective(), [(case.x0, 1.0)]
        run, right = (
            solve(
                lambda x: (f(x), f.gradient(x)), case.domain.lmo, start, case.method,
                each, 200, tol=1e-4, pick_m="interpolated",
            ).iterates
            for each in (mistake, None)
        )  # fmt: skip
        return run.shape != right.shape or abs(run - right).max() > 1e-9

    methods = fresh_solver.MISTAKES[mistake]
    assert any(changes(case) for case in CASES.values() if case.method in methods)


_NAMES = list(fresh_solver.MISTAKES)
_SEARCH = slice(_NAMES.index("model lacks the half"), _NAMES.index("step damped") + 1)
# These change the step within (0, γ_max] and nothing else, so any rule may give them.
OF_THE_STEP_SIZE = {
    *_NAMES[_SEARCH],
    "cap has a safety margin",
    "away cap kept for the next step",
    "pairwise cap from the smallest weight",
    "repeated atom stored twice",
}


@pytest.mark.parametrize("mistake", [n for n in _NAMES if n not in OF_THE_STEP_SIZE])
def test_any_step_still_finds_each_mistake_outside_the_line_search(mistake):
    methods = fresh_solver.MISTAKES[mistake]

    def is_found(seed):
        fun, domain, lmo, start = problem(seed)
        method = methods[(seed + seed // len(SETS)) % len(methods)]
        run = solve(fun, lmo, start, method, mistake, 60, tol=TOL, lipschitz=FIRST_L)
        return len(run.iterates) > 1 and fwref.check_run(
            fun, domain, run.iterates, method=method, jac=True, tol=run.claimed_gap,
            step="any",
        ).findings  # fmt: skip

    assert any(map(is_found, range(24)))
