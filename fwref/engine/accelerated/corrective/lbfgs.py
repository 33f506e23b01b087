"""The L-BFGS approximation of a Hessian, in compact form.

R. Byrd, J. Nocedal and R. Schnabel, "Representations of quasi-Newton matrices and their
use in limited memory methods", Mathematical Programming, 1994.
"""

import numpy as np

# A step of fewer units of the last place shows only the gradient's rounding.
_ULPS_OF_STEP = 100
# s and y count as orthogonal below a cosine of about √ε, and as parallel within 0.06°.
_LEAST_COSINE, _PARALLEL = 1e-8, 1 - 1e-6


class CompactLBFGS:
    """B = θI − Vᵀ N⁻¹ V. Row i of V is a step s, and row `memory` + i is its y.

    V is `rows`. y is the change of the gradient over s. A row that is not in use is 0.
    """

    def __init__(self, size: int, theta: float, memory: int) -> None:
        self._memory = memory  # the number of pairs that it keeps
        self.theta, self.is_concave, self.count = theta, False, 0
        self.rows = np.zeros((2 * memory, size))
        # θN is this matrix, plus θ times a diagonal.
        self._inner, self._diagonal = np.zeros((2, 2 * memory, 2 * memory))
        self._forget()

    def _forget(self) -> None:
        """Drop all pairs. A place that is not in use has rows of the identity in θN."""
        self.rows[:], self.count = 0, 0
        self._inner[:], self._diagonal[:] = np.eye(2 * self._memory), 0

    def middle(self) -> np.ndarray:
        """Return θN."""
        return self._inner + self.theta * self._diagonal

    def learn(
        self, s: np.ndarray, y: np.ndarray, x: np.ndarray, eps: float
    ) -> tuple[int, float] | None:
        """Add the step s to x and its gradient change y, unless they tell nothing.

        Return the row of V that holds s and the factor 1 / ‖s‖ applied to both, or
        None.
        """
        ss, sy, yy = s @ s, s @ y, y @ y
        if ss <= (_ULPS_OF_STEP * eps) ** 2 * (x @ x):
            return None
        # A pair with too little curvature would make B singular or indefinite.
        self.is_concave = not sy > _LEAST_COSINE * np.sqrt(ss * yy)
        if self.is_concave and self.count:
            self._forget()
        if self.is_concave:
            return None
        self.theta = yy / sy
        if not self.count and sy * sy > _PARALLEL * ss * yy:  # θI alone explains y
            return None
        i, self.count, scale = self.count % self._memory, self.count + 1, ss**-0.5
        j = self._memory + i
        self.rows[i], self.rows[j] = scale * s, scale * y
        # θN holds the product of each s with every s, and with each older y.
        self._inner[i] = self._inner[:, i] = self.rows @ self.rows[i]
        self._inner[j] = self._inner[:, j] = 0
        self._diagonal[j, j] = -sy / ss
        return i, scale
