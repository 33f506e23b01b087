"""Valid files are read whole, and nothing in a file is dropped in silence."""

import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from fwref.datasets import load_data
from fwref.engine.backend.scipy_sparse import dense
from fwref.engine.files.tables import by_pandas, limits

ROWS = [["a", "b", "y"], [1.5, 2, 0], [3, 4, 1], [5, 7, 0]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def write_workbook(path, *sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    del book["Sheet"]
    book.save(path)


@pytest.mark.parametrize("hashed", [[0], [2], [0, 1, 2, 3]])
@pytest.mark.parametrize("header", [[], [["team", "a", "y"]]])
@pytest.mark.parametrize(
    ("delimiter", "name"),
    [(",", "#1 seed"), (";", "#ff0000"), ("\t", "#a=b c"), ("|", "#"), (" ", "#x"),
     (",", '"# 1, seed"'), ("Excel", "#1 seed"), ("Excel", "# 1")],
)  # fmt: skip
def test_a_row_may_start_with_a_hash(path, delimiter, name, header, hashed):
    rows = [[name if i in hashed else "b", i + 0.5, "pq"[i % 2]] for i in range(4)]
    if delimiter == "Excel":
        write_workbook(path, header + rows)
    else:
        path.write_text("\n".join(delimiter.join(map(str, r)) for r in header + rows))
    assert load_data(path, drop=1).A.ravel().tolist() == [0.5, 1.5, 2.5, 3.5]


def test_a_hash_among_words_or_within_a_cell(path):
    path.write_text('tag,y\n#red,no\n"blue\n# sky",yes\n#red,no\n')
    assert load_data(path).feature_names == ["tag=#red", "tag=blue # sky"]


@pytest.mark.parametrize("line", ["# 9,9,1", "#1 seed,9", "# checked"])
def test_a_comment_that_resembles_a_row_is_noted(path, line):
    path.write_text(f"#by me, today\na,b,y\n1.5,2,0\n{line}\n3,4,1\n")
    data = load_data(path)
    assert len(data.y) == 2
    assert ["line 4;" in note for note in data.notes] == [True] * ("9" in line)


@pytest.mark.parametrize("header", [None, True, False])
@pytest.mark.parametrize("name", ["#a", "# a"])
@pytest.mark.parametrize("delimiter", [",", " ", "Excel"])
def test_a_header_may_start_with_a_hash(path, delimiter, name, header):
    rows = [[name, "b", "y"], *ROWS[1:]]
    if delimiter == "Excel":
        write_workbook(path, rows)
    else:
        path.write_text("\n".join(delimiter.join(map(str, r)) for r in rows))
    data = load_data(path, header=header)
    assert (data.A[:, 0].tolist(), data.feature_names) == ([1.5, 3, 5], ["a", "b"])
    assert len(data.notes) == bool(header)


@pytest.mark.parametrize("header", [None, True])
def test_words_below_a_header_with_a_hash(path, header):
    path.write_text("#tag,y\ngreen,no\n" + "red,yes\nblue,no\n" * 3)
    assert "line 2 is taken for the names" in load_data(path, header=header).notes[0]
    data = load_data(path, header=False)
    assert (len(data.y), data.feature_names[0]) == (7, "tag=blue")


def test_first_rows_of_words_with_a_hash_are_noted(path):
    path.write_text("#red,no\n#tan,yes\n" + "red,yes\nblue,no\n" * 3)
    names, comment, *_ = load_data(path, header=False).notes
    assert "line 2 is taken for the names" in names
    assert "left out: line 1;" in comment


def test_a_header_below_a_comment_of_its_width(path):
    path.write_text("#by me, here, today\na,b,y\n1.5,2,0\n3,4,1\n")
    assert load_data(path, header=True).feature_names == ["a", "b"]


def write_market(path, layout, field, value):
    body = f"2 2 3\n1 1 {value}\n1 2 1\n2 2 2"
    body = body if layout == "coordinate" else f"2 2\n{value}\n0\n1\n2"
    path.write_text(f"%%MatrixMarket matrix {layout} {field} general\n% note\n{body}\n")


@pytest.mark.parametrize("layout", ["coordinate", "array"])
def test_matrix_market_numbers(path, layout):
    right = [("real", each) for each in ("1.5D+02", "+15d1", ".15E3", "150. % why")]
    for field, value in [*right, ("integer", "+150"), ("integer", "150.0")]:
        write_market(path, layout, field, value)
        assert dense(load_data(path).A).tolist() == [[150], [0]]
    wrong = [("real", each) for each in ("1,5", "1 5", "1.5-300", "0x10", "1e", "1_0")]
    for field, value in [*wrong, ("integer", "1.5"), ("integer", "1e3")]:
        write_market(path, layout, field, value)
        with pytest.raises(ValueError, match="data, line 4: an entry"):
            load_data(path)


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_deltas_and_maps(path, encoding):
    tags = pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int32()))
    table = pa.table({"tags": tags, "a": [1.5, 2], "y": ["yes", "no"]})
    pq.write_table(table, path, use_dictionary=False, column_encoding={"y": encoding})
    data = load_data(path, drop="tags")
    assert (data.A.tolist(), data.y.tolist()) == ([[1.5], [2]], [1, -1])


@pytest.mark.parametrize(
    ("dtype", "options"),
    [(bool, {}), (bool, {"do_compression": True}), (float, {"format": "4"})],
)
def test_sparse_matlab_matrices(tmp_path, monkeypatch, dtype, options):
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    path, A, y = tmp_path / "x.mat", np.eye(20, dtype=dtype), np.arange(20.0) % 2
    scipy.io.savemat(path, {"A": scipy.sparse.csc_array(A), "y": y}, **options)
    assert_array_equal(dense(load_data(path).A), A)
    scipy.io.savemat(path, {"A": A, "y": y}, **options)
    with pytest.raises(ValueError, match="more than 100 cells"):
        load_data(path)


def test_only_the_sheet_that_is_read_must_be_computed(path):
    write_workbook(path, ROWS, [*ROWS, ["=1+1", 2, 1]])
    assert len(load_data(path).y) == len(load_data(path, sheet=2, skip=5).y) == 3
    with pytest.raises(ValueError, match="never been computed"):
        load_data(path, sheet=2)


def test_a_date_in_a_workbook_is_no_number(path):
    write_workbook(path, [["a", "y"], [date(2020, 1, 2), 0], [date(2021, 1, 2), 1]])
    with pytest.raises(ValueError, match="a date or time"):
        load_data(path)


def test_a_sheet_of_formulas_alone_is_not_passed_over(path):
    write_workbook(path, [["=1+1"]], ROWS)
    with pytest.raises(ValueError, match="never been computed"):
        load_data(path)
    assert len(load_data(path, sheet=2).y) == 3


@pytest.mark.filterwarnings("ignore::UserWarning:openpyxl")
def test_threads_leave_the_warning_filters_as_they_were(tmp_path, path, monkeypatch):
    """openpyxl warns about this workbook's styles and its extension."""
    write_workbook(tmp_path / "plain", ROWS)
    extension = b'<extLst><ext uri="x"/></extLst></worksheet>'
    with zipfile.ZipFile(tmp_path / "plain") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"</worksheet>", extension)
            new.writestr(name, b"<styleSheet/>" if "styles" in name else part)
    monkeypatch.setattr(by_pandas, "_MIN_FILE_BYTES", 0)
    (tmp_path / "text").write_text("a,y\n" + "1.5,no\n2,yes\n" * 2000)
    paths = [path, tmp_path / "text"]
    sizes = [len(load_data(each).y) for each in paths]
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert [len(data.y) for data in pool.map(load_data, paths * 20)] == sizes * 20
    assert warnings.filters == before


@pytest.mark.slow
def test_a_late_word_in_a_large_table_causes_no_warning(path):
    path.write_text("note,a,y\n" + "1,1.5,0\n2,2.5,1\n" * 150_000 + "late,3,1\n")
    assert load_data(path, drop="note").A.shape == (300_001, 1)
