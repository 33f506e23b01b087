"""Small named problems with known optima and constants, as files for any language.

Each has 8 variables. The data are dyadic fractions, which every binary format holds
exactly.
"""

import itertools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwref.engine.domains import L1Ball, Simplex
from fwref.engine.files import fault
from fwref.engine.files.tables.delimited import read_table
from fwref.engine.files.writing import replacing
from fwref.engine.objectives import Logistic, Quadratic
from fwref.engine.solve import Result, Trace, minimize

# Few enough variables to try every face, and few enough steps to read a trace.
_P, _TOL, _MAX_ITER = 8, 1e-4, 200
# An eigenvalue of Q that is smaller than this is 0, but for rounding.
_ZERO_EIGENVALUE = 1e-9
# f* is found to this gap. For matching pursuit, a ball of this radius holds the
# optimum.
_TOL_OF_OPTIMUM, _LARGE_RADIUS = 1e-12, 100
# These columns of a trace describe fwref's work, which another solver need not match.
_OWN_COLUMNS = "time", "nfev", "njev", "nlmo"
_QUADRATIC = "x'Qx / 2 + c'x"
_LOGISTIC = "mean over i of log(1 + exp(-y_i A_i x)) + l2 x'x / 2"
_SIMPLEX, _SIGNED = "the unit vectors", "the unit vectors and their negatives"
_L1_BALL = "radius times the unit vectors and their negatives"


def read_problem(folder: Path, settings: dict[str, Any]) -> tuple[Any, Any]:
    """Return the objective and the set of the test problem stored in a folder."""

    def load(name: str) -> np.ndarray:
        table = read_table(folder / f"{name}.csv")
        return table.numbers(table.columns).squeeze()

    try:
        return _objective(settings, load), _domain(settings)
    except KeyError as error:
        path = folder / "settings.json"
        raise fault(path, None, f"{error} is missing or unknown") from None


def _objective(settings: dict[str, Any], load: Callable[[str], np.ndarray]) -> Any:
    """Build the objective that the settings name, from the arrays that `load` gives."""
    if settings["objective"] == _QUADRATIC:
        return Quadratic(load("Q"), load("c"))
    if settings["objective"] == _LOGISTIC:
        return Logistic(load("A"), load("y"), settings["l2"])
    raise KeyError(settings["objective"])


def _domain(settings: dict[str, Any]) -> Any:
    """Build the feasible set that a test problem's settings name."""
    kind = {_SIMPLEX: Simplex, _SIGNED: L1Ball, _L1_BALL: L1Ball}[settings["atoms"]]
    return kind(settings.get("radius", 1.0))


class _TestProblem(ABC):
    """A problem, and the method to solve it with."""

    method: str

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that define f, keyed by the names of their files."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """Return the entries of settings.json that describe f and the set."""

    @abstractmethod
    def _own_constants(self) -> dict[str, Any]:
        """Return the constants of f and the set, such as L and f*."""

    def constants(self) -> dict[str, Any]:
        """Return all constants of the reference run, as arguments of `check`."""
        search = {"method": self.method, "eta": 0.9, "tau": 2.0, "delta": 1.0}
        return search | self._own_constants()

    def objective(self) -> Any:
        """Build the objective f of this test problem."""
        return _objective(self.description(), self.arrays().__getitem__)

    @property
    def domain(self) -> Any:
        """The feasible set of this test problem."""
        return _domain(self.description())

    @property
    def x0(self) -> np.ndarray:
        """The starting point: the first vertex, or 0 for matching pursuit."""
        return np.eye(_P)[0] * (self.domain.radius if self.method != "mp" else 0)

    def run(self, **options: Any) -> Result:
        """Solve this test problem with fwref, which gives the reference run."""
        return minimize(
            self.objective(), self.domain, self.x0, method=self.method, tol=_TOL,
            max_iter=_MAX_ITER, **options,
        )  # fmt: skip

    def trace(self) -> Trace:
        """Return the trace of the reference run, less its times and call counts."""
        trace = self.run(trace=True).trace
        assert trace is not None
        columns = {name: trace[name] for name in trace if name not in _OWN_COLUMNS}
        return Trace(columns, trace.settings)


@dataclass(frozen=True)
class Case(_TestProblem):
    """A quadratic over the simplex, or for matching pursuit over all of space."""

    method: str
    Q: np.ndarray
    c: np.ndarray
    # For matching pursuit: whether the solver must add the atoms' negatives itself.
    is_one_sided: bool = False

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the matrix Q and the vector c of the quadratic."""
        return {"Q": self.Q, "c": self.c}

    def description(self) -> dict[str, Any]:
        """Return the entries of settings.json that describe f and the set."""
        atoms = _SIGNED if self.method == "mp" and not self.is_one_sided else _SIMPLEX
        return {"objective": _QUADRATIC, "atoms": atoms}

    def _own_constants(self) -> dict[str, Any]:
        """Return L and μ from the eigenvalues of Q, the set's geometry, and f*."""
        eigenvalues = np.linalg.eigvalsh(self.Q)
        mu = float(eigenvalues[0]) if eigenvalues[0] > _ZERO_EIGENVALUE else 0.0
        L, is_convex = (
            float(abs(eigenvalues).max()),
            bool(eigenvalues[0] > -_ZERO_EIGENVALUE),
        )
        common = {"L": L, "convex": is_convex} | ({"mu": mu} if mu else {})
        if self.method != "mp":
            # Lacoste-Julien and Jaggi's pyramidal width of a simplex of even dimension.
            geometry = {"diameter": 2**0.5, "width": 2 / _P**0.5, "n_atoms": _P}
            return common | geometry | {"f_star": least_on_simplex(self.Q, self.c)}
        f_star = -float(self.c @ np.linalg.solve(self.Q, self.c)) / 2
        radius = (-2 * f_star * _P / mu) ** 0.5  # of the level set, in the ℓ1 norm
        geometry = {"diameter": 2.0, "width": _P**-0.5, "level_radius": radius}
        return common | geometry | {"f_star": f_star}


@dataclass(frozen=True)
class LogisticCase(_TestProblem):
    """Logistic regression in an ℓ1 ball, or for matching pursuit without it."""

    method: str
    seed: int
    radius: float
    l2 = 1 / 32

    def arrays(self) -> dict[str, np.ndarray]:
        """Return features A, with correlated columns of several sizes, and labels y."""
        A = _dyadic_random(self.seed, 24, _P) + _dyadic_random(self.seed + 2, 24, 1)
        A *= 1 + np.arange(_P) % 3
        scores = A @ _dyadic_random(self.seed + 3, _P) + 2 * _dyadic_random(
            self.seed + 4, 24
        )
        return {"A": A, "y": np.where(scores > 0, 1.0, -1.0)}

    def description(self) -> dict[str, Any]:
        """Return the entries of settings.json that describe f and the set."""
        sizes = {"l2": self.l2, "radius": self.radius}
        return {"objective": _LOGISTIC, "atoms": _L1_BALL, **sizes}

    def _own_constants(self) -> dict[str, Any]:
        """Return L, μ, the set's geometry, and a tight lower bound on f*."""
        f, is_span = self.objective(), self.method == "mp"
        domain = L1Ball(_LARGE_RADIUS) if is_span else self.domain
        best = minimize(f, domain, tol=_TOL_OF_OPTIMUM)
        geometry = {"diameter": 2 * self.radius, "n_atoms": 2 * _P}
        common = {"L": f.lipschitz(), "convex": True, "mu": self.l2}
        return common | geometry | {"f_star": best.fun - best.gap}


def least_on_simplex(Q: np.ndarray, c: np.ndarray) -> float:
    """Return the global minimum of x'Qx / 2 + c'x on the simplex, trying every face.

    On each face it solves the KKT system for a stationary point whose entries sum to 1,
    and keeps that point if it is nonnegative.
    """
    minimum = np.inf
    for size in range(1, len(c) + 1):
        for face in map(list, itertools.combinations(range(len(c)), size)):
            system = np.pad(Q[np.ix_(face, face)], (0, 1), constant_values=1)
            system[-1, -1] = 0
            x = np.linalg.lstsq(system, np.append(-c[face], 1))[0][:-1]
            if x.min() >= 0 and x.sum() > 0:
                x /= x.sum()
                minimum = min(minimum, x @ system[:-1, :-1] @ x / 2 + c[face] @ x)
    return float(minimum)


def _dyadic_random(seed: int, *shape: int) -> np.ndarray:
    """Return pseudo-random multiples of 1/16 in [−1, 1], the same on any platform."""
    k = np.arange(1, np.prod(shape) + 1) + 100 * seed
    return ((k**3 * 7 + k * 13) % 1009 % 33 - 16).reshape(shape) / 16


def _gram(seed: int, rank: int) -> np.ndarray:
    """Return a reproducible positive semidefinite matrix of at most this rank."""
    return _dyadic_random(seed, rank, _P).T @ _dyadic_random(seed, rank, _P)


CASES: dict[str, _TestProblem] = {
    "fw-convex": Case("fw", _gram(1, 5), _dyadic_random(2, _P) / 4),
    "fw-nonconvex": Case("fw", _gram(3, 8) - _gram(4, 2), _dyadic_random(5, _P) / 4),
    "away-strongly-convex": Case(
        "away", _gram(6, 8) + np.eye(_P) / 4, _dyadic_random(7, _P)
    ),
    "pairwise-strongly-convex": Case(
        "pairwise", _gram(8, 8) + np.eye(_P), _dyadic_random(9, _P)
    ),
    "pairwise-drop-and-swap": Case(
        "pairwise", _gram(149, 3), _dyadic_random(150, _P) / 4
    ),
    "mp-strongly-convex": Case(
        "mp", _gram(10, 8) + 2 * np.eye(_P), _dyadic_random(11, _P)
    ),
    "mp-one-sided": Case("mp", _gram(12, 8) + np.eye(_P), _dyadic_random(13, _P), True),
    "fw-l1-logistic": LogisticCase("fw", 20, 0.5),
    "away-l1-logistic": LogisticCase("away", 54, 2.0),
    "away-l1-inside": LogisticCase("away", 40, 8.0),
    "pairwise-l1-logistic": LogisticCase("pairwise", 50, 2.0),
    "pairwise-l1-inside": LogisticCase("pairwise", 60, 8.0),
    "mp-logistic": LogisticCase("mp", 70, 2.0),
    "blended-strongly-convex": Case(
        "blended", _gram(7, 8) + np.eye(_P) / 4, _dyadic_random(8, _P)
    ),
    "blended-l1-logistic": LogisticCase("blended", 54, 2.0),
    "blended-l1-inside": LogisticCase("blended", 59, 8.0),
}


def write_case(case: _TestProblem, folder: Path) -> None:
    """Write a test problem's data, settings and reference run into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    iterates: list[np.ndarray] = []
    case.run(callback=lambda state: iterates.append(state.x))
    arrays = case.arrays() | {"x0": case.x0, "iterates": np.array(iterates)}
    for name, array in arrays.items():
        with replacing(folder / f"{name}.csv") as draft:
            np.savetxt(draft, array, fmt="%.17g", delimiter=",")
    trace = case.trace()
    trace.save(folder / "trace.csv")
    first_L = {"first_lipschitz": trace.settings["first_lipschitz"]}
    settings = case.description() | {"tol": _TOL, "max_iter": _MAX_ITER}
    settings["constants"] = case.constants() | first_L
    with replacing(folder / "settings.json") as draft:
        draft.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")
