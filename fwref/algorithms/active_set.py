"""The active set of Algorithms 4 and 5, with the updates of the paper's Appendix A."""

from collections.abc import Iterator
from math import inf

from array_api_compat import array_namespace, device

from .interface import Vector

# Two atoms count as one if each entry agrees to this many units of the last place. A
# solver of linear programs returns the same vertex with such differences.
_ULPS_OF_ATOM = 32


class ActiveSet:
    """S_t and α_t: the atoms whose convex combination is x_t, and their weights.

    Iterating gives each active atom with its weight, and ``len(S)`` counts them.

    Parameters
    ----------
    x0 : array
        The one atom at the start.
    """

    def __init__(self, x0: Vector) -> None:
        xp = self._xp = array_namespace(x0)
        self._shape, self._eps = x0.shape, float(xp.finfo(x0.dtype).eps)
        # Atom i is row i. If its weight is 0 it is not in S, and its row is free.
        self._rows, self._alpha = 1.0 * xp.reshape(x0, (1, -1)), [1.0]
        self._sizes = abs(self._rows[0, :])  # the largest size that each entry has had

    def __len__(self) -> int:
        return sum(alpha > 0 for alpha in self._alpha)

    def __iter__(self) -> Iterator[tuple[Vector, float]]:
        return iter([self._member(i) for i, a in enumerate(self._alpha) if a > 0])

    def away_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]:
        """Return the v in S that minimizes ⟨∇f(x), x − v⟩, and its weight α_v."""
        xp = self._xp
        scores = self._rows @ xp.reshape(grad, (-1,))
        is_active = xp.asarray([a > 0 for a in self._alpha], device=device(scores))
        return self._member(int(xp.argmax(xp.where(is_active, scores, -inf))))

    def best_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]:
        """Return the u in S that maximizes ⟨∇f(x), x − u⟩, and its weight α_u."""
        return self.away_atom(-grad, x)

    def move_toward(self, s: Vector, gamma: float) -> None:
        """A Frank-Wolfe step: α ← (1 − γ) α, then α_s ← α_s + γ."""
        self._alpha = [(1 - gamma) * alpha for alpha in self._alpha]
        self._add(s, gamma)

    def move_away(self, v: Vector, gamma: float, gamma_max: float) -> None:
        """An away step: α ← (1 + γ) α, then α_v ← α_v − γ, which is 0 at γ_max."""
        self._alpha = [(1 + gamma) * alpha for alpha in self._alpha]
        self._add(v, -inf if gamma == gamma_max else -gamma)

    def transfer(self, v: Vector, s: Vector, gamma: float) -> None:
        """A pairwise step: α_v ← α_v − γ and α_s ← α_s + γ."""
        self._add(v, -gamma)
        self._add(s, gamma)

    def _member(self, i: int) -> tuple[Vector, float]:
        """Return a copy of atom i, and its weight."""
        return 1.0 * self._xp.reshape(self._rows[i, :], self._shape), self._alpha[i]

    def _add(self, atom: Vector, weight: float) -> None:
        """Add to an atom's weight, which stops at 0. A new atom takes a free row."""
        xp, rows, row = self._xp, self._rows, self._xp.reshape(atom, (1, -1))
        is_close = abs(rows - row) <= _ULPS_OF_ATOM * self._eps * self._sizes
        for i in map(int, xp.nonzero(xp.all(is_close, axis=1))[0]):
            if self._alpha[i] > 0:
                self._alpha[i] = max(self._alpha[i] + weight, 0.0)
                return
        i = [*self._alpha, 0.0].index(0.0)
        after = min(i + 1, len(self._alpha))
        self._rows = xp.concat([rows[:i, :], row, rows[after:, :]])
        self._alpha[i:after] = [max(weight, 0.0)]
        self._sizes = xp.maximum(self._sizes, abs(row[0, :]))
