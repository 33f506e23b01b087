"""Parquet files, read by PyArrow."""

import re
from typing import Any

import numpy as np

from fwref.engine.errors import import_extra
from fwref.engine.files import PathLike, damaged
from fwref.engine.files.tables import limits
from fwref.engine.files.tables.column import Column, Words
from fwref.engine.files.tables.table import Table
from fwref.engine.files.text import normalized


def read_parquet(path: PathLike) -> Table:
    """Read a Parquet file as a table, leaving out any index that pandas stored."""
    parquet = import_extra("pyarrow.parquet", "tables", "a Parquet file")
    with open(path, "rb") as file, damaged(path, "Parquet"):
        source = parquet.ParquetFile(file)
        metadata = source.metadata
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [
            group.column(j) for group in groups for j in range(metadata.num_columns)
        ]
        limits.check_cells(path, sum(part.num_values for part in chunks))
        unpacked_bytes = sum(part.total_uncompressed_size for part in chunks)
        limits.check_cells(path, unpacked_bytes // 8)
        limits.check_cells(path, metadata.num_rows * metadata.num_columns)
        names = source.schema_arrow.names
        stored = (source.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        index = [name for name in stored if name in names]
        # Strings are read as dictionaries, so that a repeated one is stored only once.
        # PyArrow cannot do that for a delta encoding, or for strings within a map.
        deltas = {p.path_in_schema for p in chunks if "DELTA" in "".join(p.encodings)}
        string_columns = [
            field.name
            for field in source.schema_arrow
            if str(field.type) in ("string", "large_string")
            and field.name not in deltas
        ]
        data = parquet.ParquetFile(file, read_dictionary=string_columns).read()
        columns = [
            _column(name, j, data.column(j))
            for j, name in enumerate(names)
            if name not in index
        ]
    notes = [
        f"pandas' index {name!r} is left out" for name in index if name[:2] != "__"
    ]
    return Table(path, columns, has_names=True, notes=notes)


def _column(name: str, position: int, data: Any) -> Column:
    """Convert a PyArrow column. Nulls become empty cells, and non-numbers text."""
    name, arrow_type = normalized(name).strip(), str(data.type)
    if re.fullmatch(r"u?int\d+|halffloat|float|double", arrow_type):
        numbers = data.to_numpy().astype(np.float64)
        nulls = np.flatnonzero(data.is_null().to_numpy()).tolist()
        blanks = Words.of(dict.fromkeys(nulls, ""), len(data))
        return Column(name, position, numbers, blanks)
    texts: list[str] = []
    for chunk in data.chunks:
        if arrow_type.startswith("dictionary"):
            words = [*map(_text, chunk.dictionary.to_pylist())]
            texts += ["" if i is None else words[i] for i in chunk.indices.to_pylist()]
        else:
            texts += map(_text, chunk.to_pylist())
    return Column.of_texts(name, position, texts, keep=True)


def _text(value: object) -> str:
    return "" if value is None else normalized(str(value))
