"""A set's own array, such as its bounds, wherever a run needs it."""

import numpy as np

from fwref.backend import Array, ArrayLike, Backend, adopt, backend_of
from fwref.backend.home import is_array
from fwref.backend.select import HOST


class Placed:
    """A checked copy, which goes to a run's device once."""

    def __init__(
        self, value: ArrayLike, name: str, integers: bool = False, if_infinite: str = ""
    ) -> None:
        backend = backend_of(value, name=name)
        with backend.active():
            own = backend.copy(adopt(value, name, backend, name, finite=False))
            self.host = backend.to_host(own)
        if not np.isfinite(self.host).all():
            advice = f". {if_infinite}" if np.isinf(self.host).any() else ""
            raise ValueError(f"{name} holds NaN or infinity{advice}".rstrip(". "))
        # A list or a number follows the run's library.
        self._array = own if is_array(value) else None
        self._name, self._integers = name, integers
        self._placed: tuple[Backend, Array] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_placed": None}  # the copy on the last run's device

    def on(self, backend: Backend) -> Array:
        """The array on `backend`. An array of another library or device is an error."""
        if backend is HOST:
            return self.host.astype(np.int64 if self._integers else np.float64)
        placed = self._placed
        if placed is None or placed[0] is not backend:
            if self._integers:
                array = backend.indices_from_host(self.host)
            elif self._array is None:
                array = backend.from_host(self.host)
            else:
                array = adopt(self._array, self._name, backend, "x")
            placed = self._placed = backend, array
        return placed[1]
