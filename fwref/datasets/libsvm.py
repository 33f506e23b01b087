"""The LIBSVM format: a label, then index:value pairs. scikit-learn reads the pairs."""

import io
import re
from collections.abc import Iterator
from math import isfinite
from typing import Any

from fwref.backend.scipy_sparse import stack_rows
from fwref.datasets.dataset import Dataset
from fwref.datasets.limits import MAX_FEATURES
from fwref.datasets.tables.column import Column
from fwref.datasets.tables.numbers import DecimalMarks, to_number
from fwref.datasets.tables.table import Table
from fwref.datasets.targets import read_targets
from fwref.errors import import_extra
from fwref.files import PathLike, fault
from fwref.files.text import read_lines

ROW = re.compile(r"\s*[^\s:]*\s+(qid|\+?\d+):[^\s:]+(\s+\+?\d+:|\s*#|\s*$)")
_SEVERAL = re.compile(r"(0|[1-9]\d*)(,(0|[1-9]\d*))+")
_BATCH_CHARACTERS = 2**24  # amortizes a call of the parser, yet takes little memory


def read_libsvm(
    path: PathLike, target: str | None, two_classes: bool, encoding: str | None
) -> Dataset:
    """Read a LIBSVM file. Its feature indices count from 1, unless a 0 occurs."""
    sklearn = import_extra("sklearn.datasets", "cli", "the LIBSVM format")
    labels, lines, blocks = list[str](), list[int](), []
    marks = DecimalMarks(path, commas_expected=False)
    for batch in _batches(path, encoding, marks, may_lack_label=target is not None):
        text = "".join(f"0 {pairs}\n" for _, _, pairs in batch)
        try:
            file = io.BytesIO(text.encode())
            block, _ = sklearn.load_svmlight_file(file, zero_based=True)
            is_good = block.shape[1] <= MAX_FEATURES + 1 and isfinite(block.sum())
        except (ValueError, OverflowError):
            is_good = False
        if not is_good or "_" in text:  # float() would read 1_0 as 10
            raise _first_fault(path, batch)
        blocks.append(block)
        lines += [line for line, _, _ in batch]
        labels += [label for _, label, _ in batch]
    where, texts = "the first field", labels
    if target is not None:
        where = f"label {target} against the rest"
        texts = _has_label(path, labels, target)
    elif not marks.has_comma:
        _check_single(path, lines, labels)
    column = Column.of_texts("", 0, texts)

    def reread() -> Iterator[tuple[int, list[str]]]:
        return ((line, [text]) for line, text in zip(lines, texts, strict=True))

    table = Table(path, [column], has_names=False, reread=reread)
    y, classes = read_targets(table, column, "the label", two_classes)
    A = stack_rows(blocks)
    first = 1 if A.nnz and A.indices.min() > 0 else 0
    A = A[:, first:]
    return Dataset(A, y, range(first, first + A.shape[1]), where, classes)


def _has_label(path: PathLike, labels: list[str], target: str) -> list[str]:
    """Return "1" for each row whose list of labels includes `target`, or else "0"."""
    if not any("," in label for label in labels):
        cause = "a LIBSVM file with one label a row has no choice of target"
        raise fault(path, None, cause)
    return [str(int(target.strip() in label.split(","))) for label in labels]


def _check_single(path: PathLike, lines: list[int], labels: list[str]) -> None:
    """Raise if the labels with commas all look like lists, as 1,2 does and -1,5 not."""
    with_comma = [pair for pair in zip(lines, labels, strict=True) if "," in pair[1]]
    are_lists = [bool(_SEVERAL.fullmatch(label)) for _, label in with_comma]
    if with_comma and all(are_lists):
        line, label = with_comma[0]
        raise fault(
            path,
            line,
            f"{label!r:.40} is several labels: choose one to tell from the rest, as "
            f"with --target {label.partition(',')[0]}; or write a number with a point",
        )


def _batches(
    path: PathLike, encoding: str | None, marks: DecimalMarks, may_lack_label: bool
) -> Iterator[list[tuple[int, str, str]]]:
    """Yield lists of (line number, label, index:value text), some megabytes each."""
    batch: list[Any] = []
    size, started = 0, False
    for line, text in read_lines(path, encoding):
        text = text.partition("#")[0]
        fields = text.split(maxsplit=1)
        if not fields:
            continue
        if may_lack_label and ":" in fields[0]:
            fields = ["", text.strip()]
        if not started and _is_title(text, fields):
            continue
        label, pairs = fields[0], "".join(fields[1:])
        if not started and to_number(label) is not None:
            batch.clear()  # a lone word above numeric labels was a title too
        started = started or bool(pairs) or to_number(label) is not None
        if ":" in label:
            cause = f"the row starts with {label!r:.40}, not a label"
            raise fault(path, line, f"{cause}; for several labels a row, see --target")
        values = re.findall(r":(\S+)", pairs) if "," in pairs else _with_point(pairs)
        marks.record(line, values)
        batch.append((line, label, pairs.replace(",", ".").replace("\xa0", " ")))
        size += len(text)
        if size > _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
    marks.check()


def _is_title(text: str, fields: list[str]) -> bool:
    """Return whether a line is a title: several words, and nothing like index:value."""
    if len(fields) == 1 or ROW.match(text):
        return False
    if to_number(fields[0]) is not None and re.match(r"\S*:[-+.]?\d", fields[1]):
        return False
    return not re.match(r"(qid|[-+]?\d+)[:;=,]", fields[1])


def _with_point(pairs: str) -> list[str]:
    """Return a list of the first value that has a decimal point, if there is one."""
    match = re.search(r":(\S*\.\S*)", pairs)
    return [match[1]] if match else []


def _first_fault(path: PathLike, batch: list[tuple[int, str, str]]) -> ValueError:
    for line, _, pairs in batch:
        before = -1
        for pair in re.sub(r"^qid:\d+", "", pairs).split():
            index, _, value = pair.removeprefix("+").partition(":")
            if not (index.isascii() and index.isdigit() and _is_plain_number(value)):
                cause = f"{pair!r:.40} is not index:value with a finite number"
            elif len(index) > 20 or int(index) > MAX_FEATURES:
                cause = (
                    f"feature index {index:.30} is above the limit, {MAX_FEATURES:,}"
                )
            elif int(index) <= before:
                cause = f"index {index} follows {before}: indices must ascend"
            else:
                before = int(index)
                continue
            return fault(path, line, cause)
    return fault(path, batch[0][0], "the rows from here on cannot be read as LIBSVM")


def _is_plain_number(text: str) -> bool:
    try:
        return "_" not in text and text.isascii() and isfinite(float(text))
    except ValueError:
        return False
