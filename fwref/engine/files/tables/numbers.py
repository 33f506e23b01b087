"""Numbers as spreadsheets and other languages print them."""

import re

from fwref.engine.files import PathLike, fault

_WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Exponents such as Fortran's 1.0D-05 and Julia's 1.0f-5.
_OTHER_EXPONENT = re.compile(r"([+-]?\d*\.\d*)[dDf]([+-]?\d+)")
# Infinity and NaN as Julia and C print them: Inf32, 1.#INF00, 1.#QNAN, nan(ind).
_SPECIAL = re.compile(r"([+-]?)(?:1\.#)?q?(inf|nan)(?:32|0*|\(\w*\))", re.IGNORECASE)


def to_number(text: str) -> float | None:
    """Parse a number with a decimal point or comma. Return None for other text."""
    if "_" in text:  # float() would read 1_0 as 10
        return None
    text = text.strip()
    if _WITH_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    elif match := _OTHER_EXPONENT.fullmatch(text):
        text = "e".join(match.groups())
    elif match := _SPECIAL.fullmatch(text):
        text = "".join(match.groups())
    try:
        return float(text)
    except ValueError:
        return None


class DecimalMarks:
    """Makes sure that a file's commas are decimal marks, and do not group thousands.

    Call `record` for each line, and then `check`. With `commas_expected`, a comma is
    taken for a decimal mark without further evidence.
    """

    def __init__(self, path: PathLike, commas_expected: bool) -> None:
        self._path, self._commas_are_decimal = path, commas_expected
        self._example: dict[str, tuple[int, str]] = {}

    def record(self, line: int, numbers: list[str]) -> None:
        """Remember the file's first number with a point, and its first with a comma.

        `numbers` holds the text of the numbers on line `line`. A comma that cannot
        group thousands, as in 1,5 but not in 1,500, shows that the file's commas are
        decimal.
        """
        joined = "".join(numbers)
        for mark in ".,":
            if mark in joined and mark not in self._example:
                text = next(n.strip() for n in numbers if mark in n)
                self._example[mark] = line, text
        if "," in joined and not self._commas_are_decimal:
            self._commas_are_decimal = not all(
                _MAY_BE_THOUSANDS.fullmatch(n.strip()) for n in numbers if "," in n
            )

    @property
    def has_comma(self) -> bool:
        """Whether a decimal comma has been seen."""
        return "," in self._example

    def check(self) -> None:
        """Raise if the file mixes decimal marks, or its commas may group thousands."""
        if len(self._example) == 2:
            (first_line, first), (line, second) = self._example.values()
            raise fault(
                self._path,
                line,
                f"{second!r} and {first!r} (line {first_line}) have different decimal "
                "marks: save the file with one, and without thousands separators",
            )
        if "," in self._example and not self._commas_are_decimal:
            line, text = self._example[","]
            raise fault(
                self._path,
                line,
                f"the comma in {text!r} may mark decimals or thousands: save the file "
                "with decimal points, and without thousands separators",
            )
