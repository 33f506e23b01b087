"""Our own runs obey Theorems 1 to 4, with exact and degraded oracles."""

import numpy as np
import pytest

import fwref
from fwref.checks.conformance import CASES, Case
from fwref.experiments.statistics import good_steps
from tests.support.problems import PAPER_METHODS


def random_case(seed, method, kind):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((8, 8))
    low = {"strong": 0.2, "convex": 0.0, "nonconvex": -1.0}[kind]
    spectrum = np.r_[low, low, rng.uniform(0.5, 5, 6)] * 10 ** rng.uniform(-3, 3)
    basis = np.linalg.qr(B)[0]
    return Case(
        method, basis * spectrum @ basis.T, rng.standard_normal(8) * spectrum[-1] / 4
    )


def degraded(case, delta):
    """The worst atom that still finds δ of the gap, and f to go with it."""
    points = {}

    def fun(x):
        gradient = case.Q @ x + case.c
        points[gradient.tobytes()] = x
        return x @ (gradient + case.c) / 2, gradient

    def lmo(gradient):
        # Matching pursuit measures from 0, and asks for ±gradient.
        x = np.zeros(8) if case.method == "mp" else points.get(gradient.tobytes())
        found = -gradient if x is None else gradient @ x - gradient
        allowed = found >= min(delta * found.max(), found.max())
        return np.eye(8)[np.where(allowed, found, np.inf).argmin()]

    return fun, lmo


@pytest.mark.parametrize("delta", [1.0, 0.5, 0.1])
@pytest.mark.parametrize("kind", ["strong", "convex", "nonconvex"])
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.slow
def test_random_problems(method, kind, delta):
    if method == "mp" and kind != "strong":
        kind = "strong"  # or there is no minimum
    checked = set()
    for seed in range(8):
        case = random_case(seed, method, kind)
        fun, lmo = degraded(case, delta)
        result = fwref.minimize(
            fun, lmo, case.x0, jac=True, method=method, delta=delta, tol=0,
            max_iter=300, trace=True,
        )  # fmt: skip
        report = fwref.check(result.trace, **case.constants() | {"delta": delta})
        assert report.passed or result.nit == 0, report
        checked.update(report.checked)
    count = {"nonconvex": 2, "convex": 3, "strong": 3 if method == "fw" else 4}[kind]
    assert {f"Theorem {k + 1}" for k in range(count)} <= checked


@pytest.mark.parametrize(
    ("rule", "lie"),
    [
        ("Theorem 1", {"L": 1e-3, "first_lipschitz": 1e3, "eta": 1.0}),
        ("bound on L_t", {"L": 1e-3, "first_lipschitz": 1e-3}),
        ("Theorem 2", {"diameter": 1e-3, "f_star": 1e3}),
        ("Theorem 3", {"diameter": 1e-3}),
        ("Theorem 4", {"width": 3.0}),
        ("direction length", {"diameter": 1.0}),
        ("optimal value", {"f_star": 1e3}),
        ("bad steps", {"method": "fw"}),
    ],
)
def test_each_bound_can_fail(rule, lie):
    case = CASES["pairwise-strongly-convex"]
    report = fwref.check(case.trace(), **case.constants() | lie)
    assert rule in [finding.rule for finding in report.findings]


@pytest.mark.slow
@pytest.mark.parametrize("delta", [1.0, 0.5, 0.1])
@pytest.mark.parametrize("method", ["fw", "away", "pairwise"])
def test_the_primal_dual_certificate_lies_between_its_bounds(method, delta):
    for seed in range(5):
        case = random_case(seed, method, "strong")
        (fun, lmo), inverse = degraded(case, delta), np.linalg.inv(case.Q)
        options = {"jac": True, "method": method, "delta": delta, "max_iter": 150}
        gaps = fwref.primal_dual_gaps(
            fun, fwref.Simplex(), case.x0, approximate_lmo=lmo,
            conjugate=lambda u: (u - case.c) @ inverse @ (u - case.c) / 2, **options,  # noqa: B023
        )  # fmt: skip
        trace = fwref.minimize(fun, lmo, case.x0, trace=True, **options).trace
        good = good_steps(trace)
        N, rounding = good.cumsum(), 1e-12 * abs(case.Q).max()
        mean_L = (trace["lipschitz"] * good).cumsum() / N
        bound = (2 * mean_L * 2 + 4 * (1 - delta) * gaps[0] / N) / (
            delta**2 * N + delta
        )
        assert np.all(gaps[1:] <= bound + rounding)
        assert np.all(gaps[:-1] >= trace["f"] - case.constants()["f_star"] - rounding)


def test_the_built_in_conjugate_is_the_closed_form():
    case = random_case(0, "away", "strong")
    problem, inverse = (
        (fwref.Quadratic(case.Q, case.c), fwref.Simplex()),
        np.linalg.inv(case.Q),
    )
    given = fwref.primal_dual_gaps(
        *problem,
        conjugate=lambda u: (u - case.c) @ inverse @ (u - case.c) / 2,
        max_iter=30,
    )
    np.testing.assert_allclose(
        fwref.primal_dual_gaps(*problem, max_iter=30), given, rtol=1e-8
    )
