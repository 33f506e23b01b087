"""The paper's three data sets: real files from a folder, or generated look-alikes."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwref.datasets import load_data, load_ratings
from fwref.datasets.generated import madelon_like, movielens_like, rcv1_like
from fwref.datasets.prepare import standardized
from fwref.engine.backend.scipy_sparse import stack_rows

WHERE_TO_GET = """\
The files that --data may hold, plain or compressed:
  madelon, madelon.t      the LIBSVM data sets page (binary classification)
  rcv1_train.binary.bz2,
  rcv1_test.binary.bz2    the same page; together they are the paper's 697,641 rows
  ml-1m/ratings.dat       MovieLens 1M, from GroupLens
Any LIBSVM files named madelon* or rcv1*, and any *ratings* table or u.data, will do."""


class Source(NamedTuple):
    """A data set, under a name that says so if it is generated."""

    name: str
    data: Any


def find_sources(folder: Path | None) -> list[Source]:
    """Return Madelon (standardized), RCV1 and MovieLens, generating any not found."""
    madelon_files, rcv1_files = _files(folder, "madelon*"), _files(folder, "rcv1*")
    ratings = _files(folder, "ml-1m/ratings.dat", "*ratings*", "*/ratings.*", "u.data")
    if folder is not None and not (madelon_files or rcv1_files or ratings):
        raise ValueError(f"{folder} holds none of the data files.\n{WHERE_TO_GET}")
    if madelon_files:
        A, y = _stacked(madelon_files)
        madelon = Source("Madelon", (standardized(A)[0], y))
    else:
        madelon = Source("generated Madelon-like", madelon_like())
    if rcv1_files:
        rcv1 = Source("RCV1", _stacked(rcv1_files))
    else:
        rcv1 = Source("generated RCV1-like", rcv1_like())
    if ratings:
        return [madelon, rcv1, Source("MovieLens", load_ratings(ratings[0]))]
    return [madelon, rcv1, Source("generated MovieLens-like", movielens_like())]


def _files(folder: Path | None, *patterns: str) -> list[Path]:
    """Return the files that match, counting a file and its compressed copy once."""
    found: dict[str, Path] = {}
    for pattern in patterns if folder else ():
        for path in sorted(Path(folder or "").glob(pattern)):
            if path.is_file() and "readme" not in path.name.lower():
                is_packed = path.suffix in (".gz", ".bz2", ".xz")
                found.setdefault(str(path.with_suffix("") if is_packed else path), path)
    return list(found.values())


def _stacked(paths: list[Path]) -> tuple[Any, np.ndarray]:
    """Load the files, and return A and y with the rows of all of them."""
    parts = [load_data(path) for path in paths]
    if len({part.feature_names[0] for part in parts}) > 1:
        cause = f"{paths[0]} and its companions number their features differently"
        raise ValueError(cause)
    return stack_rows([part.A for part in parts]), np.concatenate([p.y for p in parts])
