"""How precise a solver's numbers are, judged from the numbers themselves."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fwref.checks.tolerances import FAR, TINY
from fwref.engine.solve import Trace

REAL_COLUMNS = "f", "g", "d_norm2", "gamma_max", "gamma", "lipschitz", "gap"
DTYPES = "float64", "float32"
# So many values are enough to contain one that shows all the printed digits.
_SAMPLE = 500
_ENDS = 20  # so many of the least and the largest join them, to show the decimals
_ALL_DECIMALS = 400  # more than any float64 has
# The digits that identify any float64, that most programs print by default, and that a
# float32 holds. From the last but one of a float64 on, printing errs as rounding does.
_ALL_DIGITS, _USUAL_DIGITS, _FLOAT32_DIGITS, _EXACT_DIGITS = 17, 6, 7, 16
# Numbers of up to two digits are round in any format. So are those of up to four, if
# they are multiples of this power of two.
_ROUND_DIGITS, _DYADIC_DIGITS, _DYADIC_UNIT = 2, 4, 2**-10
# A few values may all be short by chance, and many may not.
_FEW, _MANY = 4, 16
# A quotient of two printed decimals is whole to within this share, if it is whole.
_RTOL_OF_WHOLE = 1e-9
_FLOAT32_BITS, _SPARE_BITS = 24, 16  # see `_has_spare_bits`


class _Format(NamedTuple):
    digits: int  # significant
    decimals: int


def printing_errors(trace: Trace) -> dict[str, np.ndarray]:
    """Return, for each real column of a trace, one unit in the last printed place.

    A column may have been printed to a fixed number of significant digits (%g) or of
    decimals (%f). The error is computed under both assumptions. The wrong one gives too
    small an error, so the larger of the two is returned.
    """
    columns = {name: trace[name] for name in REAL_COLUMNS if name in trace.columns}
    formats = {name: _format(values) for name, values in columns.items()}
    # A column of round numbers, such as 1, 0.5, 8, does not reveal its format. It is
    # given the fewest digits of any other column.
    digits = min(
        (each.digits for each in formats.values() if each), default=_ALL_DIGITS
    )
    errors = {}
    for name, values in columns.items():
        shown = formats[name] or _Format(digits, _ALL_DECIMALS)
        size = np.abs(np.where(np.isfinite(values), values, 0.0))
        exponent = np.floor(np.log10(np.maximum(size, TINY)))
        last_digit = 10 ** (exponent + 1 - shown.digits)
        errors[name] = np.maximum(last_digit, 10.0**-shown.decimals)
    # With %f, a column of tiny numbers shows too few digits to tell its format. So take
    # the last printed place of f or g as a unit. If the column's entries below 1000
    # units are all whole multiples of it, then that unit is their error.
    units = [errors[name].min() for name in ("f", "g") if len(errors.get(name, ()))]
    unit = min(units, default=0.0)
    for name in errors if unit else ():
        in_units = abs(trace[name]) / unit
        is_short = in_units < FAR
        short = in_units[is_short]
        if np.allclose(short, short.round(), rtol=_RTOL_OF_WHOLE, atol=0):
            errors[name] = np.maximum(errors[name], unit * is_short)
    return errors


def _format(values: np.ndarray) -> _Format | None:
    """Infer the digits and decimals that numbers were printed with.

    Return None if the numbers are too round to tell.
    """
    values = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    sample = [*values[:: 1 + values.size // _SAMPLE], *values[:_ENDS], *values[-_ENDS:]]
    decimal_forms = [
        Decimal(repr(float(value))).normalize().as_tuple() for value in sample
    ]
    digits = max((len(form.digits) for form in decimal_forms), default=0)
    # Numbers such as 8 and 0.5, or 0.1 doubled again and again, are short in any
    # format.
    is_round = not any(values % _DYADIC_UNIT) or len(set(np.frexp(values)[0])) <= 2
    if digits <= (_DYADIC_DIGITS if is_round else _ROUND_DIGITS):
        return None
    return _Format(digits, max(-int(form.exponent) for form in decimal_forms))


class NumberFormat(NamedTuple):
    """How a solver's iterates were computed and printed."""

    digits: int
    decimals: int
    dtype: str

    @staticmethod
    def of(sample: np.ndarray, dtype: str | None, may_be_exact: bool) -> "NumberFormat":
        """Infer the printed digits from a sample of iterates, and the dtype if None.

        Halved steps give numbers of few bits, which fit float32 and a few digits even
        if they were computed in float64. If `may_be_exact`, such numbers are assumed to
        be unrounded.
        """
        values = np.unique(abs(sample[sample != 0]))
        if may_be_exact and _has_spare_bits(values):
            return NumberFormat(_ALL_DIGITS, _ALL_DECIMALS, dtype or "float64")
        shown = _format(values)
        if shown is None:  # a few round numbers show nothing, but many are coarse
            is_coarse = values.size > _MANY and any(values % _DYADIC_UNIT)
            shown = _Format(
                _ROUND_DIGITS if is_coarse else _USUAL_DIGITS, _ALL_DECIMALS
            )
        elif shown.digits < _USUAL_DIGITS and values.size <= _FEW:
            shown = _Format(_USUAL_DIGITS, _ALL_DECIMALS)  # final zeros do not show
        printing = NumberFormat(*shown, "float32")
        if dtype is None:
            fits_float32 = _may_be_float32(values, 2 * printing.errors(values))
            has_spare_bits = may_be_exact and _has_spare_bits(values.astype(np.float32))
            dtype = "float32" if fits_float32 and not has_spare_bits else "float64"
        # The shortest text that identifies a float32 may be longer than its 7 digits.
        is_long = dtype == "float32" and _FLOAT32_DIGITS <= shown.digits < _EXACT_DIGITS
        if is_long and _may_be_float32(values, 0 * values):
            return NumberFormat(_FLOAT32_DIGITS, _ALL_DECIMALS, dtype)
        return printing._replace(dtype=dtype)

    @property
    def eps(self) -> float:
        """The machine epsilon of the solver's dtype."""
        return float(np.finfo(self.dtype).eps)

    def errors(self, x: np.ndarray) -> np.ndarray:
        """Return a bound on the error that printing caused in each entry of x."""
        if min(self.digits, self.decimals) >= _EXACT_DIGITS:
            return np.zeros(x.shape)
        return np.maximum(abs(x) * 10.0 ** (1 - self.digits), 10.0**-self.decimals) / 2

    def distance(self, x: np.ndarray) -> float:
        """Return a bound on the Euclidean distance by which printing moved x."""
        return float(np.linalg.norm(self.errors(x)))

    def __str__(self) -> str:
        return self.dtype if self.digits >= _EXACT_DIGITS else f"{self.digits} digits"


def _has_spare_bits(values: np.ndarray) -> bool:
    """Return whether distinct values are too short in binary to have been rounded.

    A rounded float32 uses each of its 24 bits half of the time, so 16 spare bits in all
    are no accident. Printing leaves whole numbers short, so a few must be fractions.
    """
    if np.count_nonzero(values % 1) < _FEW:
        return False
    bits = _FLOAT32_BITS - math.ceil(_SPARE_BITS / values.size)
    return not (np.frexp(values)[0] * 2**bits % 1).any()


def _may_be_float32(values: np.ndarray, errors: np.ndarray) -> bool:
    """Return whether these values may be float32 numbers, printed with these errors."""
    single = values.astype(np.float32)
    if not (np.abs(values - single) > errors).any():
        return True
    # The shortest text that gives a float32 back may lie further from it.
    stride = 1 + values.size // _SAMPLE
    return np.array_equal(single[::stride].astype(str).astype(float), values[::stride])


def guess_dtype(trace: Trace, errors: dict[str, np.ndarray]) -> str:
    """Return "float32" if a trace's first real column fits it, and else "float64"."""
    for name, error in errors.items():
        return "float32" if _may_be_float32(trace[name], error) else "float64"
    return "float32"
