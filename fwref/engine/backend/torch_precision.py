"""Keep PyTorch from rounding float32 products to TF32 or bfloat16 while we compute."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch

_lock = threading.Lock()
# The setting is global, so the last thread to leave puts it back.
_restorers: list[Callable[[], None]] = []


@contextmanager
def full_precision() -> Iterator[None]:
    """Make PyTorch's float32 products use all bits; restore its settings on exit."""
    with _lock:
        _restorers.append(_restorers[0] if _restorers else _raise_precision())
    try:
        yield
    finally:
        with _lock:
            restore = _restorers.pop()
            if not _restorers:
                restore()


def _raise_precision() -> Callable[[], None]:
    """Turn off reduced-precision products, and return a function that undoes it."""
    # PyTorch has an old setting for all devices, and from 2.9 one for each.
    libraries = torch.backends.cuda, torch.backends.mkldnn
    matmuls = (getattr(library, "matmul", None) for library in libraries)
    per_device = [
        (m, m.fp32_precision) for m in matmuls if m and hasattr(m, "fp32_precision")
    ]
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # the settings per device disagree with the overall one
        overall = "highest"
    if overall != "highest":
        torch.set_float32_matmul_precision("highest")
    reduced = [(m, old) for m, old in per_device if old not in ("ieee", "none")]
    for matmul, _ in reduced:
        matmul.fp32_precision = "ieee"

    def restore() -> None:
        if overall != "highest":
            torch.set_float32_matmul_precision(overall)
        for matmul, precision in per_device if overall != "highest" else reduced:
            matmul.fp32_precision = precision

    return restore
