"""Parquet files, read by PyArrow."""

import re
from typing import Any

import numpy as np

from fwref.datasets import limits
from fwref.datasets.tables.column import Column, Words
from fwref.datasets.tables.table import Table
from fwref.errors import import_extra
from fwref.files import PathLike, damaged
from fwref.files.text import normalized


def read_parquet(path: PathLike) -> Table:
    """Read a Parquet file as a table, leaving out any index that pandas stored."""
    parquet = import_extra("pyarrow.parquet", "tables", "a Parquet file")
    with open(path, "rb") as file, damaged(path, "Parquet"):
        source = parquet.ParquetFile(file)
        sizes = source.metadata
        groups = map(sizes.row_group, range(sizes.num_row_groups))
        parts = [group.column(j) for group in groups for j in range(sizes.num_columns)]
        limits.check_cells(path, sum(part.num_values for part in parts))
        unpacked_bytes = sum(part.total_uncompressed_size for part in parts)
        limits.check_cells(path, unpacked_bytes // 8)
        limits.check_cells(path, sizes.num_rows * sizes.num_columns)
        names = source.schema_arrow.names
        stored = (source.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        index = [name for name in stored if name in names]
        # As dictionaries, so that a long word that is repeated takes its memory once.
        # PyArrow cannot do that for a delta encoding, or for strings within a map.
        deltas = {p.path_in_schema for p in parts if "DELTA" in "".join(p.encodings)}
        strings = [
            field.name
            for field in source.schema_arrow
            if str(field.type) in ("string", "large_string")
            and field.name not in deltas
        ]
        data = parquet.ParquetFile(file, read_dictionary=strings).read()
        columns = [
            _column(name, j, data.column(j))
            for j, name in enumerate(names)
            if name not in index
        ]
    notes = [
        f"pandas' index {name!r} is left out" for name in index if name[:2] != "__"
    ]
    return Table(path, columns, has_names=True, notes=notes)


def _column(name: str, place: int, data: Any) -> Column:
    name, kind = normalized(name).strip(), str(data.type)
    if re.fullmatch(r"u?int\d+|halffloat|float|double", kind):
        numbers = data.to_numpy().astype(np.float64)
        nulls = np.flatnonzero(data.is_null().to_numpy()).tolist()
        blanks = Words.of(dict.fromkeys(nulls, ""), len(data))
        return Column(name, place, numbers, blanks)
    texts: list[str] = []
    for chunk in data.chunks:
        if kind.startswith("dictionary"):
            words = [*map(_text, chunk.dictionary.to_pylist())]
            texts += ["" if i is None else words[i] for i in chunk.indices.to_pylist()]
        else:
            texts += map(_text, chunk.to_pylist())
    return Column.of_texts(name, place, texts, keep=True)


def _text(value: object) -> str:
    return "" if value is None else normalized(str(value))
