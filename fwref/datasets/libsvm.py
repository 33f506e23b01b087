"""The LIBSVM format: a label, then index:value pairs. scikit-learn reads the pairs."""

import io
import re
from collections.abc import Iterator
from math import isfinite
from typing import Any

from fwref.datasets.dataset import Dataset
from fwref.datasets.targets import read_targets
from fwref.engine.backend.scipy_sparse import stack_rows
from fwref.engine.errors import import_extra
from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.limits import MAX_FEATURES
from fwref.engine.files.tables.numbers import DecimalMarks, to_number
from fwref.engine.files.tables.table import Table
from fwref.engine.files.text import read_lines

# The start of a row: any label, an index:value pair or a qid, and then the next index,
# a comment or the end of the line.
ROW = re.compile(r"\s*[^\s:]*\s+(qid|\+?\d+):[^\s:]+(\s+\+?\d+:|\s*#|\s*$)")
_LABEL_LIST = re.compile(r"(0|[1-9]\d*)(,(0|[1-9]\d*))+")  # such as 1,4,7
_BATCH_CHARACTERS = 2**24  # amortizes a call of the parser, yet takes little memory


def read_libsvm(
    path: PathLike, target: str | None, two_classes: bool, encoding: str | None
) -> Dataset:
    """Read a LIBSVM file. Its feature indices count from 1, unless a 0 occurs.

    If the rows have lists of labels, `target` names one of them. The two classes are
    then the rows that have this label, and those that do not.
    """
    sklearn = import_extra("sklearn.datasets", "cli", "the LIBSVM format")
    labels, lines, blocks = list[str](), list[int](), []
    marks = DecimalMarks(path, commas_expected=False)
    for batch in _batches(path, encoding, marks, may_lack_label=target is not None):
        # scikit-learn gets a dummy label, since the real ones may be words or lists.
        text = "".join(f"0 {pairs}\n" for _, _, pairs in batch)
        try:
            file = io.BytesIO(text.encode())
            block, _ = sklearn.load_svmlight_file(file, zero_based=True)
            is_valid = block.shape[1] <= MAX_FEATURES + 1 and isfinite(block.sum())
        except (ValueError, OverflowError):
            is_valid = False
        if not is_valid or "_" in text:  # float() would read 1_0 as 10
            raise _first_fault(path, batch)
        blocks.append(block)
        lines += [line for line, _, _ in batch]
        labels += [label for _, label, _ in batch]
    target_name, texts = "the first field", labels
    if target is not None:
        target_name = f"label {target} against the rest"
        texts = _label_indicators(path, labels, target)
    elif not marks.has_comma:
        _check_single_labels(path, lines, labels)
    column = Column.of_texts("", 0, texts)

    def reread() -> Iterator[tuple[int, list[str]]]:
        return ((line, [text]) for line, text in zip(lines, texts, strict=True))

    table = Table(path, [column], has_names=False, reread=reread)
    y, classes = read_targets(table, column, "the label", two_classes)
    A = stack_rows(blocks)
    first_index = 1 if A.nnz and A.indices.min() > 0 else 0
    A = A[:, first_index:]
    names = range(first_index, first_index + A.shape[1])
    return Dataset(A, y, names, target_name, classes)


def _label_indicators(path: PathLike, labels: list[str], target: str) -> list[str]:
    """Return "1" for each row whose list of labels includes `target`, or else "0"."""
    if not any("," in label for label in labels):
        cause = "a LIBSVM file with one label a row has no choice of target"
        raise fault(path, None, cause)
    return [str(int(target.strip() in label.split(","))) for label in labels]


def _check_single_labels(path: PathLike, lines: list[int], labels: list[str]) -> None:
    """Raise if every label with a comma looks like a list of labels, such as 1,2.

    A label such as -1,5 cannot be a list, and shows that the commas are decimal marks.
    """
    with_comma = [pair for pair in zip(lines, labels, strict=True) if "," in pair[1]]
    are_lists = [bool(_LABEL_LIST.fullmatch(label)) for _, label in with_comma]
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
    """Yield lists of (line number, label, index:value text), some megabytes each.

    Titles and comments are skipped. Decimal commas are recorded in `marks`, checked at
    the end, and replaced by points. With `may_lack_label`, a row may start with a pair,
    and its label is then empty.
    """
    batch: list[Any] = []
    size, data_has_begun = 0, False
    for line, text in read_lines(path, encoding):
        text = text.partition("#")[0]
        fields = text.split(maxsplit=1)
        if not fields:
            continue
        if may_lack_label and ":" in fields[0]:
            fields = ["", text.strip()]
        if not data_has_begun and _is_title(text, fields):
            continue
        label, pairs = fields[0], "".join(fields[1:])
        if not data_has_begun and to_number(label) is not None:
            batch.clear()  # a lone word above numeric labels was a title too
        data_has_begun = data_has_begun or bool(pairs) or to_number(label) is not None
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
    """Return whether a line is a title, rather than a row of data or a broken one.

    `fields` is `text` split once: its first word, and the rest if there is any.
    """
    if len(fields) == 1 or ROW.match(text):
        return False
    label, rest = fields
    # A numeric label before something like "age:31" is a row with a bad index.
    if to_number(label) is not None and re.match(r"\S*:[-+.]?\d", rest):
        return False
    # An index and a separator, as in "3:x" or "3=0.5", also mark a broken row.
    return not re.match(r"(qid|[-+]?\d+)[:;=,]", rest)


def _with_point(pairs: str) -> list[str]:
    """Return a list of the first value that has a decimal point, if there is one."""
    match = re.search(r":(\S*\.\S*)", pairs)
    return [match[1]] if match else []


def _first_fault(path: PathLike, batch: list[tuple[int, str, str]]) -> ValueError:
    """Return the error for the first invalid pair in a batch that failed to parse."""
    for line, _, pairs in batch:
        previous_index = -1
        for pair in re.sub(r"^qid:\d+", "", pairs).split():
            index, _, value = pair.removeprefix("+").partition(":")
            if not (index.isascii() and index.isdigit() and _is_plain_number(value)):
                cause = f"{pair!r:.40} is not index:value with a finite number"
            elif len(index) > 20 or int(index) > MAX_FEATURES:
                cause = (
                    f"feature index {index:.30} is above the limit, {MAX_FEATURES:,}"
                )
            elif int(index) <= previous_index:
                cause = f"index {index} follows {previous_index}: indices must ascend"
            else:
                previous_index = int(index)
                continue
            return fault(path, line, cause)
    return fault(path, batch[0][0], "the rows from here on cannot be read as LIBSVM")


def _is_plain_number(text: str) -> bool:
    try:
        return "_" not in text and text.isascii() and isfinite(float(text))
    except ValueError:
        return False
