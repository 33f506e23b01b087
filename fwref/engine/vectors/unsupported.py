"""What arrays can do and vectors cannot, with errors that say what to write instead."""

from collections.abc import Callable
from typing import NoReturn, TypeVar

_CONVERT = "call .array() on it first. Arrays mix with vectors in +, - and fwref.inner"
_INNER = f"write fwref.inner(a, b) for an inner product. Otherwise {_CONVERT}"

_OPERATORS = {
    "indexing": "getitem setitem",
    "iteration": "iter reversed contains",
    "len": "len",
    "abs": "abs",
    "float": "float",
    "round": "round",
    "**": "pow rpow",
    "@": "matmul rmatmul",
    "dividing by it": "rtruediv",
    "comparisons": "lt le gt ge",
}
_ATTRIBUTES = (
    "T abs all any argmax argmin argsort astype clip clone copy cumsum device dot "
    "dtype flatten item mT max mean min ndim nonzero norm numpy ravel reshape round "
    "size std sum tobytes tolist transpose"
)
_Class = TypeVar("_Class", bound=type)


def refuse(what: str, error: type[Exception] = TypeError) -> NoReturn:
    """Raise the error for an operation that needs an array."""
    advice = _INNER if what in ("@", ".dot", "numpy.matmul") else _CONVERT
    raise error(f"a vector of fwref does not support {what}: {advice}") from None


def with_advice(cls: _Class) -> _Class:
    """Give a class the operators and attributes of arrays, each of which raises.

    A ``__getattr__`` would catch more names, but slows down every attribute access.
    """

    def refusal(what: str, error: type[Exception]) -> Callable[..., NoReturn]:
        return lambda *_: refuse(what, error)

    for what, names in _OPERATORS.items():
        for name in names.split():
            setattr(cls, f"__{name}__", refusal(what, TypeError))
    for name in _ATTRIBUTES.split():
        setattr(cls, name, property(refusal(f".{name}", AttributeError)))
    return cls
