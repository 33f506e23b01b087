"""The problems of the paper's section 4, each with its optimal value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.domains import Domain, L1Ball, NuclearBall
from fwref.experiments.sources import Source
from fwref.objectives import Logistic, MatrixCompletion
from fwref.solve import Result, minimize

SHARES = 0.01, 0.05, 0.2  # of non-zeros in the solution, as in the paper's figures

# The paper's name for each pair of method and step rule.
SOLVERS = {
    "AdaFW": ("fw", "backtracking"),
    "AdaAFW": ("away", "backtracking"),
    "AdaPFW": ("pairwise", "backtracking"),
    "AdaMP": ("mp", "backtracking"),
    "FW": ("fw", "fixed"),
    "AFW": ("away", "fixed"),
    "PFW": ("pairwise", "fixed"),
    "MP": ("mp", "fixed"),
    "D-FW": ("fw", "dunn"),
    "B-FW": ("fw", "beck"),
}


@dataclass
class PaperProblem:
    """A problem to plot. Its optimum lies at most `f_star_error` below `f_star`."""

    source: str
    setting: str
    f: Logistic | MatrixCompletion
    domain: Domain
    methods: tuple[str, ...]
    f_star: float
    f_star_error: float
    in_appendix: bool = False


def l1_problems(source: Source, seconds: float) -> Iterator[PaperProblem]:
    """Yield ℓ1-constrained logistic regressions, one for each sparsity in SHARES."""
    A, y = source.data
    f, radius = Logistic(A, y, 1 / len(y)), 1.0
    # A column of zeros can never have a coefficient, so it does not count.
    usable = np.count_nonzero(abs(A).sum(axis=0))
    for share in SHARES:
        radius, found = find_radius(f, share * usable, radius, seconds)
        best = minimize(f, L1Ball(radius), found.x, tol=1e-13, max_time=10 * seconds)
        nonzeros = np.count_nonzero(best.x)
        setting = f"radius {radius:.3g}, {nonzeros / usable:.1%} non-zero"
        yield PaperProblem(
            source.name, setting, f, L1Ball(radius), ("fw", "away", "pairwise"),
            best.fun, best.gap, in_appendix=share == SHARES[1],
        )  # fmt: skip


def find_radius(
    f: Logistic, nonzeros: float, radius: float, seconds: float
) -> tuple[float, Result]:
    """Return an ℓ1 radius that gives about `nonzeros` non-zeros, and its result."""
    low, high, x0, tried = 0.0, math.inf, None, []
    # Each try is a solve. The paper asks for the sparsity only roughly, so 4% will do.
    for _ in range(16):
        result = minimize(f, L1Ball(radius), x0, tol=1e-7, max_time=2 * seconds)
        count = int(np.count_nonzero(result.x))
        tried.append((abs(count - nonzeros), radius, result))
        if abs(count - nonzeros) <= max(0.5, 0.04 * nonzeros):
            break
        low, high = (radius, high) if count < nonzeros else (low, radius)
        # The count grows about as the square of the radius.
        guess = radius * math.sqrt(nonzeros / max(count, 1))
        guess = guess if low < guess < high else (low + high) / 2
        x0, radius = result.x * (guess / radius), guess
    return min(tried, key=lambda attempt: attempt[0])[1:]


def completion_problems(source: Source, seconds: float) -> Iterator[PaperProblem]:
    """Yield Huber matrix completions, one for each relative rank in SHARES."""
    ratings = source.data
    f = MatrixCompletion(ratings.rows, ratings.cols, ratings.values, ratings.shape)
    # A quarter of the nuclear norm of the matrix that holds the mean rating everywhere.
    radius = abs(ratings.values.mean()) * math.sqrt(math.prod(ratings.shape)) / 4
    found, side = minimize(f, NuclearBall(radius), max_time=10 * seconds), min(f.shape)
    for share in SHARES:
        radius, found = find_nuclear_radius(f, share * side, radius, found, seconds)
        best = minimize(f, NuclearBall(radius), found, max_time=10 * seconds)
        setting = f"nuclear radius {radius:.0f}, {_rank(best) / side:.1%} non-zero"
        yield PaperProblem(
            source.name, setting, f, NuclearBall(radius), ("fw",),
            best.fun, best.gap, in_appendix=share == SHARES[1],
        )  # fmt: skip


def find_nuclear_radius(
    f: MatrixCompletion, rank: float, radius: float, found: Result, seconds: float
) -> tuple[float, Result]:
    """Return a nuclear radius whose solution has about this rank, and its result.

    The search goes up from `radius`, which `found` solves, until a solve times out.
    """
    high, tried = math.inf, [(radius, found)]
    for _ in range(8):  # these solves are slower, so we try fewer and accept 10%
        if min(abs(_rank(result) - rank) for _, result in tried) <= max(0.5, rank / 10):
            break
        # The rank grows about as the fourth power of the radius.
        guess = radius * min(1.5, (rank / _rank(found)) ** 0.25)
        guess = guess if guess < high else (radius + high) / 2
        result = minimize(f, NuclearBall(guess), found, tol=1e-5, max_time=8 * seconds)
        if not result.success:
            break
        tried.append((guess, result))
        if _rank(result) < rank:
            radius, found = guess, result
        else:
            high = guess
    return min(tried, key=lambda attempt: abs(_rank(attempt[1]) - rank))


def _rank(result: Result) -> int:
    return max(1, len(result.x.svd()[1]))


def unconstrained_problems(source: Source, seconds: float) -> Iterator[PaperProblem]:
    """Yield the unconstrained logistic regression on which matching pursuit is run."""
    import scipy.optimize  # slow to import

    A, y = source.data
    f = Logistic(A, y, 1 / len(y))
    options: Any = {"ftol": 0, "gtol": 1e-12}
    best = scipy.optimize.minimize(
        f, np.zeros(f.shape), jac=f.gradient, method="L-BFGS-B", options=options
    )
    error = best.jac @ best.jac * len(y) / 2  # by strong convexity
    yield PaperProblem(
        source.name, "unconstrained", f, L1Ball(1), ("mp",), best.fun, error
    )
