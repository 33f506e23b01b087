"""A set's array arguments, such as its bounds, kept as plain copies."""

import numpy as np

from fwref.engine.backend import Array, ArrayLike, Backend, adopt, backend_of
from fwref.engine.backend.arrays import HOST, is_array


def checked_copies(
    value: ArrayLike, name: str, if_infinite: str = ""
) -> tuple[np.ndarray, Array | None]:
    """Return a copy of an argument on the host, and one in its own array library.

    A list or a number suits every library, so its second copy is None. If a list holds
    arrays of a device, that is a list too, which can tell `backend_of` about them.
    `if_infinite` is advice to add to the error for an infinite entry.
    """
    backend = backend_of(value, name=name)
    with backend.active():
        own = backend.copy(adopt(value, name, backend, name, finite=False))
        host = backend.to_host(own)
    if not np.isfinite(host).all():
        advice = f". {if_infinite}" if if_infinite and np.isinf(host).any() else ""
        raise ValueError(f"{name} holds NaN or infinity{advice}")
    if is_array(value):
        return host, own
    return host, None if backend.on_host else [own]


def on_backend(
    host: np.ndarray, own: Array | None, name: str, backend: Backend
) -> Array:
    """Return one of those copies for a run. An array of another library is an error."""
    if not is_array(own) or backend is HOST:
        return backend.cast(host) if backend.on_host else backend.from_host(host)
    return adopt(own, name, backend, "x", finite=False)
