"""Keep PyTorch from rounding float32 products to TF32 or bfloat16 while we compute."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

_lock = threading.Lock()
# The setting is global, so the last thread to leave puts it back.
_restorers: list[Callable[[], None]] = []


def is_reduced() -> bool:
    """Return whether the user has lowered the precision, even if we have raised it."""
    with _lock:
        return bool(_restorers) or not _is_full()


def _is_full() -> bool:
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # the settings disagree, so one of them is reduced
        return False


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
    if _is_full():
        return lambda: None
    own = _clear_libraries()
    overall = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")

    def restore() -> None:
        torch.set_float32_matmul_precision(overall)
        for matmul, precision in own:
            matmul.fp32_precision = precision

    return restore


def _clear_libraries() -> list[tuple[Any, str]]:
    """Give the products of each library full precision, and return their own settings.

    From PyTorch 2.9, each has a setting. If that is "none", it reads as the more
    general one that it follows, so those are put aside while it is read.
    """
    backends = torch.backends
    if not hasattr(backends, "fp32_precision"):
        return []
    own = []
    with ExitStack() as general:
        for level in backends, backends.cudnn:  # the second is that of all CUDA
            general.callback(setattr, level, "fp32_precision", level.fp32_precision)
            level.fp32_precision = "none"
        for matmul in backends.cuda.matmul, backends.mkldnn.matmul:
            precision, matmul.fp32_precision = matmul.fp32_precision, "none"
            is_inherited = precision == matmul.fp32_precision
            own.append((matmul, "none" if is_inherited else precision))
            matmul.fp32_precision = "ieee"
    return own
