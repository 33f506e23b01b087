"""Find the best coordinate of a linear model's gradient from a few of A's columns.

With r₀ the loss's derivative at the last full product, aⱼᵀr lies within ‖aⱼ‖ ‖r − r₀‖
of aⱼᵀr₀. A column that cannot reach the best merit found so far is not computed. Every
decision rests on counts of entries, so two runs decide alike.
"""

from collections.abc import Callable
from math import isfinite, sqrt

import numpy as np

from fwref.backend import Backend
from fwref.backend.columnwise import Columnwise
from fwref.vectors.pullback import Pullback

# It is judged after so many steps, and pauses if they touched more than this share.
_TRIAL_STEPS, _MOST_SHARE = 48, 0.8
# More columns than this share of the entries are not held.
_MOST_HELD = 0.55
_NONE = np.zeros(0, np.intp)


class Screen:
    """The selected columns hold the support of x, and those that have come close."""

    def __init__(
        self, A: Columnwise, merit: Callable[[np.ndarray], np.ndarray], backend: Backend
    ) -> None:
        self._A, self._merit, self._backend = A, merit, backend
        self._total, self._longest = int(A.lengths.sum()), int(A.lengths.max())
        self._selection = A.selection()
        self._is_selected = np.zeros(A.lengths.size, bool)
        self._blank = np.full(A.lengths.size, np.nan, backend.dtype_name)
        self._r0: np.ndarray | None = None
        # Entries of the selection, and of the part that x needs. `_rent` sums the rest
        # over the steps; once it reaches a full product, the selection is made anew.
        self._held = self._needed = self._rent = 0
        self._steps = self._spent = self._pause = self._next_pause = 0
        self.touched = 0  # in all

    def best(self, gradient: Pullback) -> tuple[int, float] | None:
        """The first index of largest merit and its entry; None once all is computed."""
        before, found = self.touched, None
        if self._r0 is not None and self._rent < self._total:
            found = self._among_few(gradient)
        if found is None:
            self._r0, self._pause = None, max(self._pause - 1, -1)
            # A reference is computed afresh, since the bounds allow for no drift.
            gradient.complete(self._A, afresh=self._pause < 0)
            self.touched += self._total
            if self._pause < 0:
                self._start_from(gradient)
        if self._pause < 0:
            self._judge(self.touched - before)
        return found

    def _judge(self, spent: int) -> None:
        self._steps, self._spent = (
            self._steps + 1,
            self._spent + spent + self._A.overhead,
        )
        if self._steps == _TRIAL_STEPS:
            pays = self._spent <= _MOST_SHARE * self._steps * self._total
            self._next_pause = 0 if pays else 4 * self._next_pause or _TRIAL_STEPS
            self._steps = self._spent = 0
            if not pays:
                self._pause, self._r0 = self._next_pause, None

    def _start_from(self, gradient: Pullback) -> None:
        """Make this full product the reference, and select the support of x."""
        selection, wanted = self._selection, gradient.x != 0
        wanted[0] = True  # where the active set's free slots point
        self._held = self._needed = int(self._A.lengths[wanted].sum())
        if self._held > _MOST_HELD * self._total:
            return
        selection.keep(wanted[selection.indices])
        selection.add(np.flatnonzero(wanted & ~self._is_selected))
        self._is_selected, self._rent = wanted, 0
        self._r0, self._merits = (
            gradient.r,
            self._merit(gradient.product).astype(np.float64),
        )
        self._size = sqrt(self._backend.dot(gradient.r, gradient.r))
        self._level, self._reach = np.inf, 0.0

    def _among_few(self, gradient: Pullback) -> tuple[int, float] | None:
        selection, r, x = self._selection, gradient.r, gradient.x
        own = x.take(selection.indices)
        if np.count_nonzero(own) != np.count_nonzero(x if x.size < 2000 else x != 0):
            return None
        values = selection.rmatvec(r)
        if gradient.l2:
            values += gradient.l2 * own
        merits = self._merit(values)
        first = merits.argmax()
        rivals = self._rivals(r, merits.item(first))
        self.touched += self._held
        if rivals is None:
            return None
        if rivals.size:
            entries = int(self._A.lengths[rivals].sum())
            if (
                entries > self._total / 8
                or self._held + entries > _MOST_HELD * self._total
            ):
                return None  # a full product is the better buy
            values = np.concatenate([values, selection.add(rivals, r)])
            self._is_selected[rivals], self._reach = True, 0.0
            self._held, self.touched = self._held + entries, self.touched + entries
            first = (merits := self._merit(values)).argmax()
        self._rent += self._held - self._needed
        gradient.fill(self._A, selection.indices, values, self._blank)
        if first + merits[::-1].argmax() != merits.size - 1:
            ties = np.flatnonzero(merits == merits[first])
            first = ties[selection.indices[ties].argmin()]
        return selection.indices.item(first), values.item(first)

    def _rivals(self, r: np.ndarray, level: float) -> np.ndarray | None:
        """The other columns whose merit, as it would be computed, may reach `level`."""
        change, eps = r - self._r0, self._backend.eps
        distance = sqrt(self._backend.dot(change, change))
        # Each of the two products errs by at most its length times eps ‖a‖ ‖r‖.
        reach = distance + (self._longest + 2) * eps * (2 * self._size + distance)
        reach *= 1 + (r.size + 8) * eps
        if not (isfinite(level + reach) and self._size > self._backend.tiny):
            return None
        if reach < self._reach and level >= self._level:
            return _NONE
        # How far r may go before each column could reach a slightly lower level.
        self._level = level - abs(level) / 128
        room = (self._level - self._merits) / self._A.norms
        room[self._is_selected] = np.inf
        self._reach = np.fmin.reduce(room)
        # Those that are nearly there come along, which spares the next steps this.
        return _NONE if reach < self._reach else np.flatnonzero(~(room > 1.2 * reach))
