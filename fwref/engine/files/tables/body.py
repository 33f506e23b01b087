"""Parse a table's data rows into columns with NumPy, a block of rows at a time."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fwref.engine.files import fault
from fwref.engine.files.tables import limits
from fwref.engine.files.tables.column import Column, Words
from fwref.engine.files.tables.rows import TextRows, parse, split

Block = list[tuple[int, str]]
_BLOCK_CHARACTERS = 2**22  # amortizes a call of NumPy, yet takes little memory


def read_body(
    rows: TextRows, texts: Iterator[tuple[int, str]], width: int
) -> list[Column]:
    """Parse (line number, text) pairs into `width` columns, as yet without names."""
    number_blocks, n_rows = [[np.zeros(0)] for _ in range(width)], 0
    words: list[dict[int, str]] = [{} for _ in range(width)]
    has_comma = [False] * width
    for block in _blocks(texts):
        limits.check_cells(rows.path, (n_rows + len(block)) * width, block[-1][0])
        for j, part in enumerate(_parse_block(rows, block, width)):
            number_blocks[j].append(part.numbers)
            words[j].update((n_rows + row, word) for row, word in part.words.items())
            has_comma[j] |= part.has_comma
        n_rows += len(block)
    return [
        Column("", j, np.concatenate(part), Words.of(words[j], n_rows), has_comma=comma)
        for j, (part, comma) in enumerate(zip(number_blocks, has_comma, strict=True))
    ]


def _blocks(texts: Iterator[tuple[int, str]]) -> Iterator[Block]:
    """Group (line number, text) pairs into blocks of about `_BLOCK_CHARACTERS`."""
    block, size = list[tuple[int, str]](), 0
    for row in texts:
        block.append(row)
        if (size := size + len(row[1])) > _BLOCK_CHARACTERS:
            yield block
            block, size = [], 0
    if block:
        yield block


def _parse_block(rows: TextRows, block: Block, width: int) -> list[Column]:
    """Parse a block into columns, trying the fastest way first."""
    if (numbers := _parse_at_once(rows, block, width, float)) is not None:
        return [Column("", j, numbers[:, j]) for j in range(width)]
    cells = _parse_at_once(rows, block, width, object)
    if cells is None:
        cells = _split_each_line(rows, block, width)
    return [_column(j, texts) for j, texts in enumerate(cells.T.tolist())]


def _parse_at_once(
    rows: TextRows, block: Block, width: int, dtype: type
) -> np.ndarray | None:
    """Parse a block into a matrix, or return None if a row or cell does not fit."""
    with suppress(ValueError):
        cells = parse([text for _, text in block], rows.delimiter, dtype)
        return cells if cells.shape == (len(block), width) else None
    return None


def _split_each_line(rows: TextRows, block: Block, width: int) -> np.ndarray:
    """Split a block into a matrix of strings, allowing for a stray final delimiter."""
    cells = np.empty((len(block), width), object)
    for i, (line, text) in enumerate(block):
        row = split(text, rows.delimiter)
        if any(cell.strip() for cell in row[width:]) or len(row) < width - 1:
            cause = f"{len(row)} cells, where the table has {width}"
            raise fault(rows.path, line, cause)
        cells[i] = [*row, ""][:width]
    return cells


def _column(position: int, texts: list[str]) -> Column:
    """Parse cells into a nameless column, in one call if they are all plain numbers."""
    if "_" not in "".join(texts):  # float() would read 1_0 as 10
        with suppress(ValueError):
            return Column("", position, np.array(texts, dtype=float))
    return Column.of_texts("", position, texts)
