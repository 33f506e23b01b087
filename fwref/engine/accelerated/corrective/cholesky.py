"""A Cholesky factor that follows its matrix as rows and columns come and go."""

import numpy as np
from scipy.linalg import lapack, qr_delete

# The buffer grows by a quarter at a time. Its spare room costs memory, but no time.
_GROWTH = 1.25


class UpdatedCholesky:
    """The upper triangular R with RᵀR = K. An update costs k², not k³.

    It also keeps the columns of `solved` equal to R⁻ᵀV, for a matrix V that has a row
    for each row of K. The caller may set a column, and the updates carry it along.
    """

    def __init__(self, columns: int) -> None:
        self.size, capacity = 0, max(32, columns)
        self._R, self._solved = (
            np.zeros((capacity, capacity)),
            np.zeros((capacity, columns)),
        )

    @property
    def solved(self) -> np.ndarray:
        """R⁻ᵀV, as a view that may be written to."""
        return self._solved[: self.size]

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return R⁻¹b, or R⁻ᵀb."""
        if not self.size:
            return b
        # The first rows of the buffer are Rᵀ in LAPACK's order, so nothing is copied.
        lower = self._R[: self.size].T
        return lapack.dtrtrs(lower, b, lower=1, trans=int(not transposed))[0]

    def append(
        self,
        column: np.ndarray,
        diagonal: float,
        min_pivot_squared: float,
        row: np.ndarray,
    ) -> None:
        """Extend K by `column` and the entry `diagonal`, and V by `row`.

        If K would be singular or indefinite, the new squared pivot is replaced by its
        absolute value, and by at least `min_pivot_squared`.
        """
        k, r = self.size, self.solve(column, transposed=True)
        pivot = np.sqrt(max(abs(diagonal - r @ r), min_pivot_squared))
        if k == len(self._R):
            more = int(k * (_GROWTH - 1))
            self._R = np.pad(self._R, (0, more))
            self._solved = np.pad(self._solved, ((0, more), (0, 0)))
        self._R[:k, k], self._R[k, k] = r, pivot
        self._solved[k] = (row - r @ self._solved[:k]) / pivot
        self.size += 1

    def delete(self, j: int) -> None:
        """Remove row and column j of K, and row j of V, by Givens rotations."""
        R, solved, count = self._R, self._solved, self._solved.shape[1]
        # SciPy applies the rotations to a square matrix Q too. Its first rows take the
        # carried columns, so the block must be at least as large as they are many.
        stop = max(self.size, count)
        start = min(j, stop - count)
        Q = np.zeros((stop - start, stop - start), order="F")
        Q[:count] = solved[start:stop].T
        block = R[start:stop, start:stop]
        Q, R[start:stop, start : stop - 1] = qr_delete(
            Q, block, j - start, which="col", overwrite_qr=True, check_finite=False
        )
        R[:start, j : stop - 1] = R[:start, j + 1 : stop]
        solved[start:stop] = Q[:count].T
        self.size -= 1
        R[:stop, self.size : stop] = solved[self.size] = 0
