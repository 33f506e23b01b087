"""The problems of the paper's section 4, each with its optimal value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.engine.domains import Domain, L1Ball, NuclearBall
from fwref.engine.objectives import Logistic, MatrixCompletion
from fwref.engine.solve import Result, minimize
from fwref.experiments.sources import Source

NONZERO_SHARES = 0.01, 0.05, 0.2  # in the solutions, as in the paper's figures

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
    """Yield an ℓ1-constrained logistic regression for each share of non-zeros.

    `seconds` scales the time limits of the solves that find its radius and optimum.
    """
    A, y = source.data
    f, radius = Logistic(A, y, 1 / len(y)), 1.0
    # A column of zeros can never have a coefficient, so it does not count.
    n_usable = np.count_nonzero(abs(A).sum(axis=0))
    for share in NONZERO_SHARES:
        radius, rough = find_radius(f, share * n_usable, radius, seconds)
        best = minimize(f, L1Ball(radius), rough.x, tol=1e-13, max_time=10 * seconds)
        nonzeros = np.count_nonzero(best.x)
        setting = f"radius {radius:.3g}, {nonzeros / n_usable:.1%} non-zero"
        yield PaperProblem(
            source.name, setting, f, L1Ball(radius), ("fw", "away", "pairwise"),
            best.fun, best.gap, in_appendix=share == NONZERO_SHARES[1],
        )  # fmt: skip


def find_radius(
    f: Logistic, nonzeros: float, radius: float, seconds: float
) -> tuple[float, Result]:
    """Return an ℓ1 radius that gives about `nonzeros` non-zeros, and its result.

    The search starts at `radius`, and bisects when its prediction leaves the bracket.
    Each solve may take twice `seconds`.
    """
    low, high, x0, attempts = 0.0, math.inf, None, []
    # Each try is a solve. The paper asks for the sparsity only roughly, so 4% will do.
    for _ in range(16):
        result = minimize(f, L1Ball(radius), x0, tol=1e-7, max_time=2 * seconds)
        n_nonzero = int(np.count_nonzero(result.x))
        attempts.append((abs(n_nonzero - nonzeros), radius, result))
        if abs(n_nonzero - nonzeros) <= max(0.5, 0.04 * nonzeros):
            break
        low, high = (radius, high) if n_nonzero < nonzeros else (low, radius)
        # The count grows about as the square of the radius.
        next_radius = radius * math.sqrt(nonzeros / max(n_nonzero, 1))
        next_radius = next_radius if low < next_radius < high else (low + high) / 2
        x0, radius = result.x * (next_radius / radius), next_radius
    _, radius, result = min(attempts, key=lambda attempt: attempt[0])
    return radius, result


def completion_problems(source: Source, seconds: float) -> Iterator[PaperProblem]:
    """Yield a Huber matrix completion for each share of non-zero singular values."""
    ratings = source.data
    f = MatrixCompletion(ratings.rows, ratings.cols, ratings.values, ratings.shape)
    # A quarter of the nuclear norm of the matrix that holds the mean rating everywhere.
    radius = abs(ratings.values.mean()) * math.sqrt(math.prod(ratings.shape)) / 4
    rough = minimize(f, NuclearBall(radius), max_time=10 * seconds)
    full_rank = min(f.shape)
    for share in NONZERO_SHARES:
        radius, rough = find_nuclear_radius(
            f, share * full_rank, radius, rough, seconds
        )
        best = minimize(f, NuclearBall(radius), rough, max_time=10 * seconds)
        setting = f"nuclear radius {radius:.0f}, {_rank(best) / full_rank:.1%} non-zero"
        yield PaperProblem(
            source.name, setting, f, NuclearBall(radius), ("fw",),
            best.fun, best.gap, in_appendix=share == NONZERO_SHARES[1],
        )  # fmt: skip


def find_nuclear_radius(
    f: MatrixCompletion, rank: float, radius: float, start: Result, seconds: float
) -> tuple[float, Result]:
    """Return a nuclear radius whose solution has about this rank, and its result.

    The search goes up from `radius`, whose result is `start`. It ends early if a solve
    does not converge in its time limit, a multiple of `seconds`.
    """
    high, attempts = math.inf, [(radius, start)]
    for _ in range(8):  # these solves are slower, so we try fewer and accept 10%
        rank_error = min(abs(_rank(result) - rank) for _, result in attempts)
        if rank_error <= max(0.5, rank / 10):
            break
        # The rank grows about as the fourth power of the radius.
        next_radius = radius * min(1.5, (rank / _rank(start)) ** 0.25)
        next_radius = next_radius if next_radius < high else (radius + high) / 2
        result = minimize(
            f, NuclearBall(next_radius), start, tol=1e-5, max_time=8 * seconds
        )
        if not result.success:
            break
        attempts.append((next_radius, result))
        if _rank(result) < rank:
            radius, start = next_radius, result
        else:
            high = next_radius
    return min(attempts, key=lambda attempt: abs(_rank(attempt[1]) - rank))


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
    f_star_error = best.jac @ best.jac * len(y) / 2  # ‖∇f‖² / 2μ, with μ = 1 / n
    yield PaperProblem(
        source.name, "unconstrained", f, L1Ball(1), ("mp",), best.fun, f_star_error
    )
