"""Polytopes as people write them."""

import _thread
import itertools
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from fwref.engine.domains.polytope import highs
from fwref.engine.domains.polytope.program import Program
from tests.support.problems import distance_to


def test_columns_of_very_different_sizes():
    box = fwref.Polytope(A_ub=[[1, 1e10]], b_ub=[1e10], bounds=[(0, 1e10), (0, 1)])
    result = fwref.minimize(fwref.Quadratic(np.zeros((2, 2)), [-1e-10, -0.8]), box)
    assert (result.success, result.fun) == (True, pytest.approx(-1))
    assert not box.contains([1e10, 1])
    assert_allclose(fwref.Polytope([[1e5, 1e-5]], [1e5]).lmo([0, -1]), [0, 1e10])


def couplings(rows, cols):
    m, n = len(rows), len(cols)
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    return fwref.Polytope(A_eq=A, b_eq=np.concatenate([rows, cols]))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_marginals_that_agree_up_to_rounding(dtype):
    domain = couplings(np.full(3, 1 / 3, np.float32), np.full(2, 0.5, dtype))
    result = fwref.minimize(fwref.Quadratic(2 * np.eye(6), np.zeros(6)), domain)
    assert (result.success, result.fun) == (True, pytest.approx(1 / 6))
    rows, cols = np.random.default_rng(0).dirichlet(np.ones(30), 2).astype(dtype)
    assert couplings(rows, cols).contains(np.outer(rows, cols).ravel())


def test_marginals_that_disagree():
    with pytest.raises(ValueError, match=r"empty.* of A_eq by"):
        couplings(np.full(3, 0.33333), [0.5, 0.5])


def test_a_portfolio_with_any_budget():
    rng = np.random.default_rng(0)
    returns, F = rng.uniform(0.01, 0.12, 12), 0.1 * rng.standard_normal((12, 20))
    f, weights = fwref.Quadratic(F @ F.T, np.zeros(12)), []
    for budget in 1, 1e8, 1e-8:
        rows = [-returns], [-0.08 * budget], [np.ones(12)], [budget]
        result = fwref.minimize(f, fwref.Polytope(*rows, (0, 0.2 * budget)))
        assert result.success
        weights.append(result.x / budget)
    assert_allclose(weights, [weights[0]] * 3, atol=1e-6)


def test_memory_follows_the_entries():
    def peak(p):
        tracemalloc.start()
        fwref.Polytope(A_eq=np.ones((1, p)), b_eq=[1], bounds=(0, 0.05))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(30)  # which imports HiGHS
    assert peak(3000) < 20e6
    assert peak(10_000) < 12 * peak(1000)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1)],
        (0, 1),
        [[0], [1]],
        [(0, 1), (0, None)],
        None,
        [],
        np.array([0, np.inf]),
        scipy.optimize.Bounds(0, 1),
    ],
)
@pytest.mark.parametrize("matrix", [list, np.array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("b", [1, [1], [[1]]])
def test_the_forms_of_linprog(bounds, matrix, b):
    domain = fwref.Polytope(matrix([[1, 2]]), b, bounds=bounds)
    assert_allclose(domain.lmo([-1, -1]), [1, 0])


def vertices(A, b):
    for rows in map(list, itertools.combinations(range(len(b)), A.shape[1])):
        if abs(np.linalg.det(A[rows])) > 1e-9:
            x = np.linalg.solve(A[rows], b[rows])
            if (A @ x <= b + 1e-9).all():
                yield x


def test_any_units_give_the_same_verdict_and_vertex(seeds):
    verdicts = set()
    for seed in seeds(60, 3000):
        rng = np.random.default_rng(seed)
        m, costs = rng.integers(2, 8), rng.standard_normal(3)
        A, b = (
            rng.integers(-3, 4, (m, 3)).astype(float),
            rng.integers(-1, 6, m).astype(float),
        )
        low = np.where(rng.random(3) < 0.6, rng.integers(-2, 2, 3), -np.inf)
        fence = rng.choice([np.inf, np.inf, 4, 1e7])
        limits = np.concatenate(
            [b, -np.maximum(low, -1e5), np.full(3, min(fence, 1e5))]
        )
        found = list(vertices(np.vstack([A, -np.eye(3), np.eye(3)]), limits))
        if fence == 1e7 and found and abs(np.array(found)).max() > 1e4:
            continue  # keep far fences only around sets that are bounded anyway
        verdict = (
            "empty"
            if not found
            else "unbounded"
            if abs(np.array(found)).max() > 1e4
            else ""
        )
        verdicts.add(verdict)
        rows, cols = (10.0 ** rng.integers(-12, 13, size) for size in (m, 3))
        arguments = (
            rows[:, None] * A / cols,
            rows * b,
            None,
            None,
            np.c_[low * cols, fence * cols],
        )
        if verdict:
            with pytest.raises(ValueError, match=verdict):
                fwref.Polytope(*arguments)
        else:
            x = fwref.Polytope(*arguments).lmo(costs / cols) / cols
            assert costs @ x == pytest.approx((found @ costs).min(), abs=1e-8), seed
    assert verdicts == {"empty", "unbounded", ""}


def test_a_narrow_range_far_from_zero():
    domain = fwref.Polytope([[1, 1]], [2e9 + 1], bounds=(1e9, 1e9 + 1))
    result = fwref.minimize(distance_to(1e9 + np.array([1, 0.5])), domain, jac=True)
    assert result.success
    assert_allclose(result.x - 1e9, [0.75, 0.25], atol=1e-5)


@pytest.mark.parametrize("M", [1e6, 1e12, 1e15])
def test_big_m_rows_hold(M):
    domain = fwref.Polytope([[1, -M]], [0], bounds=[(0, 5), (0, 1)])
    result = fwref.minimize(fwref.Quadratic([[2, 0], [0, 0]], [-4, 1]), domain)
    assert result.success
    assert result.x[0] == pytest.approx(2, abs=1e-5)
    assert result.x[0] <= M * result.x[1] * (1 + 1e-9)


@pytest.mark.parametrize("fence", [1e3, 1e12])
def test_far_bounds_hide_no_contradiction(fence):
    with pytest.raises(ValueError, match="empty"):
        fwref.Polytope([[1, -1], [-1, 1]], [-1, 0], bounds=(-fence, fence))


@pytest.fixture(params=["highspy", "linprog"])
def engine(request, monkeypatch):
    """Run a test with highspy, and again as if its import had failed."""
    if request.param == "linprog":
        monkeypatch.setitem(sys.modules, "highspy", None)
    highs._import_highspy.cache_clear()
    yield request.param
    highs._import_highspy.cache_clear()


@pytest.mark.parametrize("sharpness", [30, 100, 1000])
def test_marginals_that_underflow(sharpness, engine):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        a, b = scipy.special.softmax(sharpness * rng.random((2, 15)), axis=1)
        # The product of the marginals is feasible, so it is its own projection.
        plan = np.outer(a, b).ravel()
        result = fwref.minimize(fwref.Quadratic(np.eye(225), -plan), couplings(a, b))
        assert result.success, result.message
        assert_allclose(result.x, plan, atol=2e-4)


def degenerate(seed, m=25, p=40):
    """Rows through one sparse point. Many right-hand sides are 0 but for rounding."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, p)) * (rng.random((m, p)) < 0.15)
    A *= 10.0 ** rng.uniform(-2, 2, (m, p))
    x = rng.exponential(10, p) * (rng.random(p) < 0.3)
    shift = rng.random(p)
    b = A @ (x + shift) - A @ shift
    return (A[:10], b[:10], A[10:], b[10:]), x


def test_right_hand_sides_that_are_only_rounding(engine, seeds):
    for seed in seeds(6, 200):
        rows, x = degenerate(seed)
        domain = fwref.Polytope(*rows, bounds=(0, 1e3))
        result = fwref.minimize(fwref.Quadratic(np.eye(x.size), -x), domain, tol=1e-6)
        assert result.success, (seed, result.message)
        assert_allclose(result.x, x, atol=2e-3)


def test_an_unbounded_set_is_not_called_empty(engine, seeds):
    for seed in seeds(6, 200):
        (A_ub, b_ub, A_eq, b_eq), _ = degenerate(seed)
        # With a last column that cancels the others, the ones are a ray.
        A_ub, A_eq = (np.c_[A, -A.sum(axis=1)] for A in (A_ub, A_eq))
        with pytest.raises(ValueError, match=r"unbounded.*needs a bounded set"):
            fwref.Polytope(A_ub, b_ub, A_eq, b_eq)


def test_an_infinite_box_says_how_to_choose_a_bound():
    with pytest.raises(
        ValueError, match=r"upper .*needs a bounded set.*Choose a bound"
    ):
        fwref.Box(0, np.inf)


def test_no_verdict_without_a_proof(monkeypatch):
    def give_up(self, costs):
        raise highs.Unsolved("its status was 'Infeasible'")

    monkeypatch.setattr(Program, "solve", give_up)
    with pytest.raises(ValueError, match=r"could not decide.*'Infeasible'") as error:
        fwref.Polytope([[1, 1]], [1])
    assert "empty" not in str(error.value)


def test_runs_that_share_a_polytope_do_not_disturb_each_other():
    rng, ones = np.random.default_rng(0), np.ones(6)
    domain = couplings(ones, ones)

    def iterates(target):
        f, points = fwref.Quadratic(np.eye(36), -target), []
        fwref.minimize(f, domain, callback=lambda state: points.append(state.x))
        return np.array(points)

    # Whole numbers leave ties, which a basis from another run would break differently.
    targets = rng.integers(0, 2, (4, 36)).astype(float)
    in_turn = [*map(iterates, targets)]
    with ThreadPoolExecutor(2) as pool:
        for first, again in zip(in_turn, pool.map(iterates, targets), strict=True):
            assert_array_equal(first, again)


@pytest.fixture(scope="module")
def slow_problem():
    """Each linear program takes the simplex method many seconds."""
    rng = np.random.default_rng(0)
    places = rng.integers(3000, size=70_000), rng.integers(6000, size=70_000)
    A = scipy.sparse.coo_array((rng.standard_normal(70_000), places))
    f = fwref.Quadratic(scipy.sparse.eye_array(6000), rng.standard_normal(6000))
    return f, fwref.Polytope(A, np.full(3000, 0.1), bounds=(0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("x0", [None, np.zeros(6000)])
def test_max_time_ends_a_linear_program(slow_problem, x0, engine):
    result = fwref.minimize(*slow_problem, x0, max_time=0.05)
    assert (result.status, result.nit) == ("max_time", 0)
    assert np.isnan(result.gap)  # so not even one linear program was solved
    assert slow_problem[1].contains(result.x)


def test_ctrl_c_ends_a_linear_program(slow_problem):
    def gradient(x):
        if timer.ident is None:
            timer.start()
        return slow_problem[0].gradient(x)

    timer = threading.Timer(0.2, _thread.interrupt_main)
    with pytest.raises(fwref.Interrupted) as caught:
        fwref.minimize(
            slow_problem[0].__call__,
            slow_problem[1],
            np.zeros(6000),
            jac=gradient,
            method="fw",
            tol=1,
        )
    assert np.isnan(caught.value.result.gap)


def test_ctrl_c_ends_the_constructor(slow_problem):
    A = slow_problem[1]._given[0]
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        fwref.Polytope(A_eq=A, b_eq=A @ np.full(6000, 0.5), bounds=(0, 1))
    # It came while the solver was still at work, and not after it had returned.
    assert "call_interruptibly" in [entry.name for entry in caught.traceback]


OWN_MODEL = """
import sys, highspy, fwref

def solve_own_model():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 3)
    highs.addVar(0, 1)
    assert highs.run() == highspy.HighsStatus.kOk

def solve_ours():
    assert fwref.Polytope([[1, 2]], [4]).lmo([-1, -3]).tolist() == [0, 2]

first, second = solve_ours, solve_own_model
if sys.argv[1] == "user":
    first, second = second, first
first(), second(), first()
"""


@pytest.mark.slow
@pytest.mark.parametrize("first", ["fwref", "user"])
def test_the_users_own_highs_model_keeps_its_threads(first):
    """In a new process, since HiGHS lets the first model choose for all others."""
    command = [sys.executable, "-c", OWN_MODEL, first]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_it_solves_after_the_pool_of_threads_has_closed(monkeypatch):
    with ThreadPoolExecutor() as closed:
        monkeypatch.setattr(highs, "in_thread", closed.submit)
    assert fwref.Polytope([[1, 2]], [4]).lmo([-1, -3]).tolist() == [0, 2]
