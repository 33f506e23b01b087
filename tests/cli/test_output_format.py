"""`solve --output` still writes what the first release wrote."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwref.cli import main
from fwref.engine.files.tables.numbers import to_number

KEPT = Path(__file__).parents[1] / "data" / "solve-output"
FLAGS = {
    "table.csv": "--radius 1 --standardize --intercept --tol 1e-13",
    "ratings.dat": "--radius 4",
}


def both(tmp_path, source, suffix):
    name = f"{Path(source).stem}-fit.{suffix}"
    flags = [*FLAGS[source].split(), "--output", str(tmp_path / name)]
    assert main(["solve", str(KEPT / source), *flags]) == 0
    return tmp_path / name, KEPT / name


@pytest.mark.parametrize("source", FLAGS)
def test_csv(tmp_path, source):
    new, old = (
        [
            [cell if (n := to_number(cell)) is None else n for cell in row]
            for row in csv.reader(path.read_text("utf-8").splitlines())
        ]
        for path in both(tmp_path, source, "csv")
    )
    assert new == [pytest.approx(row, abs=1e-3) for row in old]


@pytest.mark.parametrize("source", FLAGS)
def test_npz(tmp_path, source):
    paths = both(tmp_path, source, "npz")
    with np.load(paths[0]) as new, np.load(paths[1]) as old:
        new, old = dict(new), dict(old)
    assert {k: v.dtype for k, v in new.items()} == {k: v.dtype for k, v in old.items()}
    for arrays in new, old:
        if "U" in arrays:  # the factors' signs are free
            arrays["X"] = arrays.pop("U") * arrays.pop("s") @ arrays.pop("Vt")
    for name, array in old.items():
        if array.dtype.kind == "f":
            assert_allclose(new[name], array, atol=1e-3)
        else:
            assert_array_equal(new[name], array)
