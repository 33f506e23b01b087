"""Find the best coordinate of a linear model's gradient Aᵀr from a few columns of A.

After a full product at r₀, the columns of x's support and the nearest contenders are
copied into a block. Later steps multiply by that block alone. Its best column is the
best of all for as long as no other can catch up: aⱼᵀr is within ‖aⱼ‖ ‖r − r₀‖ of aⱼᵀr₀.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from fwref.engine.backend.for_numpy import ColumnBlock, ColumnSource, column_source
from fwref.engine.vectors.coordinates import LazyGradient

# Costs are counted in entries of a product, and never by the clock, so that runs
# repeat. As measured, copying an entry costs about four multiplications.
_COPY_COST = 4
# Screening may spend this share of each full product, beyond what it has saved so far.
# That bounds the loss on a run where it never pays.
_ALLOWANCE = 0.1
# The block holds half as many contenders as x has entries, and at least these, unless
# that is more than an eighth of all columns.
_MIN_CONTENDERS = 64
# Steps zigzag and shrink, so r seldom gets this many times as far as its last step. A
# column that is farther from the lead is no contender.
_MAX_STEPS_TO_LEAD = 4


class Screen:
    """The block of columns of one run, and the account of its costs and savings.

    `score` maps entries of the gradient to scores, of which the LMO wants the largest.
    """

    def __init__(
        self, A: ColumnSource, score: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._A, self._score = A, score
        self._block: ColumnBlock | None = None
        self._last_screened: LazyGradient | None = None  # if the block answered it
        self._credit = -float(A.setup)  # entries saved, minus entries spent
        self._last_r: np.ndarray | float = np.inf
        self.entries_read = 0
        # The number of entries in the columns of x's support, and the number read in
        # other columns of the block since it was last renewed.
        self._support_entries = self._contender_cost = 0

    def best_entry(self, gradient: object) -> tuple[int, float] | None:
        """Return the index and value of the gradient's best entry, from the block.

        None means that the caller must search the full gradient. In that case the block
        is renewed for later calls, if screening has saved enough work to pay for it.
        """
        if not isinstance(gradient, LazyGradient) or gradient.product is not None:
            return None
        A, block = self._A, self._block
        if self._last_screened is not None and self._last_screened.product is not None:
            self._credit -= A.entries  # someone read it all, so nothing was saved
        self._last_screened, r_before, self._last_r = None, self._last_r, gradient.r
        # Once its contenders have cost two full products, a smaller block may do.
        if block is not None and self._contender_cost < 2 * A.entries:
            self._contender_cost += block.entries - self._support_entries
            self._credit -= block.entries + A.overhead
            self.entries_read += block.entries
            if (found := self._best_in(block, gradient)) is not None:
                self._credit, self._last_screened = self._credit + A.entries, gradient
                return found
        self.entries_read += A.entries
        # The credit is capped, so that old savings cannot pay for a long stretch of
        # failures. While there is a block, it may be overdrawn by two full products.
        self._credit = min(self._credit + _ALLOWANCE * A.entries, 8 * A.entries)
        if self._credit > 0 or (block and self._credit > -2 * A.entries):
            self._block = self._renew_block(gradient, r_before)
        else:
            self._block = None
        return None

    def _best_in(
        self, block: ColumnBlock, gradient: LazyGradient
    ) -> tuple[int, float] | None:
        """Return the block's best index and entry, if no other column can beat it."""
        values = gradient.entries_in(block)
        if values is None:
            return None
        scores, distance = self._score(values), _distance(gradient, self._r0)
        best = scores.argmax()
        if not (self._scores_outside + distance * self._A.norms).max() < scores[best]:
            return None
        return block.indices.item(best), values.item(best)

    def _renew_block(
        self, gradient: LazyGradient, r_before: np.ndarray | float
    ) -> ColumnBlock | None:
        """Compute the full gradient, and return the block for the next steps, or None.

        The block holds the columns of x's support and those that could soonest have the
        best score. None means that no block would pay. `r_before` is the loss's
        derivative one step ago, which tells how far r moves in a step.
        """
        A, block = self._A, self._block
        is_wanted = gradient.x != 0
        is_wanted[0] = True  # the free slots of an active set point there
        self._support_entries, self._contender_cost = int(A.lengths[is_wanted].sum()), 0
        min_count = min(_MIN_CONTENDERS, is_wanted.size // 8)
        count = max(int(is_wanted.sum()) // 2, min_count)
        # How far r must move before each column could reach the best score, in steps.
        scores, step_length = self._score(gradient.array), _distance(gradient, r_before)
        behind = scores.max() - scores
        steps_to_lead = np.where(is_wanted, np.inf, behind / A.norms / step_length)
        nearest = np.argpartition(steps_to_lead, count)[: count + 1]
        safe_steps = steps_to_lead[nearest[-1]]
        horizon = min(safe_steps, _MAX_STEPS_TO_LEAD)
        is_urgent = is_wanted | (steps_to_lead < horizon / 2)
        is_wanted |= steps_to_lead < horizon
        entries = A.lengths[is_wanted].sum()
        # A block that the next step of r would outrun cannot repay its copy.
        if entries > A.entries / 2 or not safe_steps >= 1:
            self._credit -= _COPY_COST * A.overhead  # so that it looks again only later
            return None
        is_stale = block is None or block.positions[is_urgent].min() < 0
        # A copy of the columns pays only if it saves about a fifth of each product.
        if block is None or is_stale or block.entries > 1.2 * entries:
            block = A.block(np.flatnonzero(is_wanted))
            self._credit -= _COPY_COST * block.entries
        self._r0, self._scores_outside = gradient.r, scores
        scores[block.indices] = -np.inf
        return block


def _distance(gradient: LazyGradient, r: np.ndarray | float) -> float:
    """Return how far the loss's derivative has moved from r."""
    change = gradient.r - r
    return sqrt(gradient.backend.dot(change, change))


def screen_for(A: object, score: Callable[[np.ndarray], np.ndarray]) -> Screen | None:
    """Return a screen if A is a matrix on the host that is large enough to gain."""
    source = column_source(A)
    is_large = source is not None and source.entries > 4 * source.overhead
    return Screen(source, score) if source and is_large else None
