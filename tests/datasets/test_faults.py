"""A broken or ambiguous file gets one message, with its line and cause."""

import gzip
import lzma

import numpy as np
import pytest

from fwref.cli import main
from fwref.datasets import load_data, load_ratings

ROWS = b"1.5,2.5,0\n3.5,4.5,1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b,y\n" + ROWS + b"1,,0\n", "line 4: column 'b' is empty"),
        (b"a,b,y\n" + ROWS + b"1,2,\n", "line 4: column 'y' is empty"),
        (b"a,b,y\n" + ROWS + b"1,high,0\n", "line 4: column 'b' holds 'high'"),
        (b"a,b,y\n" + ROWS + b"NaN,1,0\n", "line 4: column 'a' holds 'NaN'"),
        (b"a,b,y\n" + ROWS + b"1_0,1,0\n", "line 4: column 'a' holds '1_0'"),
        (b"a,b,y\n" + ROWS + b"#N/A,1,0\n", "line 4: column 'a' holds '#N/A'"),
        (
            b"a,b,y\n" + 2 * ROWS + b"1,2,7\n",
            "line 6: column 'y' has a third class, '7'",
        ),
        (b"a,b,y\n" + ROWS + b"1,2,NA\n", "line 4: column 'y' is missing"),
        (b"a,b,y\n" + ROWS + b"1,2,0,9\n", "line 4: 4 cells, where the table has 3"),
        (b"a,b,y\n" + ROWS + b"1\n", "line 4: 1 cells, where the table has 3"),
        (b"a,b,y\n" + ROWS + b'"1,2,0\n', "line 4: a quotation mark is never closed"),
        (b"a,y\n1,0\n2,0\n", "has one class"),
        (b"1.5,oops,0\n" + ROWS, "line 1: column '2' holds 'oops'"),
        (b"1.5,2.5\n" + 2 * ROWS, "line 1: column '3' is empty"),
        (b"0,1,2\n" + ROWS, "line 1: this line may number the columns"),
        (b"a;y\n1.234;0\n2,5;1\n", "line 3: '2,5' and '1.234' (line 2) have different"),
        (b"a\ty\n1,234\t0\n2\t1\n", "line 2: the comma in '1,234' may mark"),
        (b",a,y\n17,1,0\n4,2,1\n", "has no name"),
        (b"a,b,y\n" + ROWS + b"######,1,0\n", "line 4: column 'a' holds '######'"),
        (b"a;b;y\n1,5;2;0\n#WERT!;2,5;1\n", "line 3: column 'a' holds '#WERT!'"),
        (b",,yes\n1,2,no\n3,4,yes\n5,6,no\n", "column '1' has no name"),
        (b"yes,,\nno,1,2\nyes,3,4\nno,5,6\n", "has no name"),
        (b"NA,NA,yes\n1,2,no\n3,4,yes\n", "line 1: column '1' holds 'NA'"),
        (b"label,a\n0,1,2,1\n1,3,4,0\n0,5,6,0\n", "4 cells, but 2 column names"),
        (
            b"label,a,b,c,d,e\n0,1,2,1\n1,3,4,0\n0,5,6,0\n",
            "4 cells, where the table has 6",
        ),
        (
            b"yes 1;0.5 2;3\nno 1:1 2:2\nyes 1:3 2:1\n",
            "line 1: '1;0.5' is not index:value",
        ),
        (b"", "no rows"),
        (b"a,b,y\n", "no rows"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(500 * ROWS)[:-12], "cut off or damaged"),
        (lzma.compress(500 * ROWS)[:-20], "cut off or damaged"),
        (b"PK\x03\x04 cut", "cannot be read as an .npz"),
        (b"1 1:2 2:3\n-1 1:1 2:\n", "line 2: '2:' is not index:value"),
        (b"1 1:2 2:3\n-1 1:1 2:3\n1 1:nan\n", "line 3: '1:nan' is not index:value"),
        (b"1 1:2 2:3\n-1 1:1 2:3\n1 2:1 2:1\n", "line 3: index 2 follows 2"),
        (
            b"1 1:2 2:3\n-1 1:1 1000000000000:1\n",
            "line 2: feature index 1000000000000 is above",
        ),
        (
            b"1 1:2 2:3\n-1 1:1 200000000:1\n",
            "line 2: feature index 200000000 is above",
        ),
        (b"1 1:2 2:3\n-1 1:1 2:3\n1:2 2:3\n", "line 3: the row starts with '1:2'"),
        (
            b"1::2::3::0\n1::5::3::0\n1::2::4::0\n",
            "line 3: user 1 has already rated item 2, on line 1",
        ),
        (b"1::2::3::0\n1.5::5::3::0\n", "line 2: column '1' holds 1.5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_message_and_status_2(tmp_path, capsys, content, message):
    (path := tmp_path / "data").write_bytes(content)
    assert main(["solve", str(path), "--radius", "1"]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert error.startswith(f"fwref solve: {path}")
    assert message in error


def test_an_ambiguous_header_can_be_settled(tmp_path):
    (path := tmp_path / "data").write_bytes(b"0,1,2\n5,6,2\n7,8,3\n")
    assert [len(load_data(path, header=header).y) for header in (True, False)] == [2, 3]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"A": np.eye(2), "y": np.array([{}, {}])}, "allow_pickle"),
        ({"A": np.eye(2)}, "no single target"),
        ({"A": np.eye(2) * np.nan, "y": [0, 1]}, r"A\[0, 0\] is nan"),
        ({"A": np.eye(5), "y": [0, 1, 0, 1, 2]}, r"y\[4\] has a third class"),
    ],
)
def test_a_bad_archive(tmp_path, arrays, message):
    np.savez(tmp_path / "data.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        load_data(tmp_path / "data.npz")


def test_a_time_is_no_rating(tmp_path):
    (path := tmp_path / "data").write_text("userId,movieId,timestamp\n1,1,964982703\n")
    with pytest.raises(ValueError, match="ratings need the columns"):
        load_ratings(path)
