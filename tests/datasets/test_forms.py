"""A file gives the same result however it was saved."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fwref
from fwref.checks.conformance import CASES
from fwref.cli import main
from fwref.datasets import load_data, load_ratings
from fwref.engine.backend.scipy_sparse import dense
from tests.support.forms import FORMS, LABELS, libsvm_text, table_text
from tests.support.problems import classification, real_file

A, Y = classification(12, 4, density=0.8)
WRITERS = {
    "libsvm": libsvm_text,
    "libsvm from 0": lambda *data: libsvm_text(*data, first=0),
    "table": table_text,
    "table without header": lambda *data: table_text(*data, header=False),
}
RATINGS = [(7, 300, 4.5), (2, 10, 1.0), (7, 10, 3.0), (90, 41, 2.5)]


def saved(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    return tmp_path / "data"


@pytest.mark.parametrize("labels", LABELS, ids="/".join)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("writer", WRITERS)
def test_data(tmp_path, writer, form, labels):
    data = load_data(saved(tmp_path, FORMS[form](WRITERS[writer](A, Y, labels))))
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.y, Y)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", ["::", "\t", ",", "header"])
def test_ratings(tmp_path, layout, form):
    rows = [("userId", "movieId", "rating", "timestamp")] * (layout == "header")
    rows += [(*rating, 978300760) for rating in RATINGS]
    text = "".join(
        layout.replace("header", ",").join(map(str, row)) + "\n" for row in rows
    )
    ratings = load_ratings(saved(tmp_path, FORMS[form](text)))
    ids = ratings.user_ids[ratings.rows], ratings.item_ids[ratings.cols]
    assert list(zip(*ids, ratings.values, strict=True)) == RATINGS
    assert ratings.shape == (3, 3)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_traces(tmp_path, form, header):
    trace = CASES["mp-strongly-convex"].trace()
    names = trace.columns[:8]
    rows = [names] * header + [
        *zip(*(trace[name].tolist() for name in names), strict=True)
    ]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    loaded = fwref.Trace.load(saved(tmp_path, FORMS[form](text)))
    for name in names:
        assert_array_equal(loaded[name], trace[name])


@pytest.mark.parametrize("labels", LABELS, ids="/".join)
def test_npz(tmp_path, labels):
    np.savez(
        tmp_path / "data.npz", X=A, weights=Y, y=np.where(Y > 0, labels[1], labels[0])
    )
    data = load_data(tmp_path / "data.npz")
    assert_array_equal(data.A, A)
    assert_array_equal(data.y, Y)


@pytest.mark.parametrize("writer", WRITERS)
def test_heart_scale_has_its_known_optimum_in_each_form(tmp_path, capsys, writer):
    heart = load_data(real_file("heart_scale"))
    for form in FORMS.values():
        for labels in LABELS:
            path = saved(
                tmp_path, form(WRITERS[writer](dense(heart.A), heart.y, labels))
            )
            assert main(["solve", str(path), "--radius", "2", "--json"]) == 0
            value = json.loads(capsys.readouterr().out)["fun"]
            assert value == pytest.approx(0.4547027419092, abs=1e-13)


@pytest.mark.parametrize(
    ("text", "target", "name", "features"),
    [
        ("a,Label,b\n5,0,7\n6,1,8\n", None, "Label", ["a", "b"]),
        ("x,y,kind\n5,7,0\n6,8,1\n", None, "kind", ["x", "y"]),
        ("s,label,b\n0,5,7\n1,6,8\n", "S", "s", ["label", "b"]),
        ("0,5,7\n1,6,8\n", "1", "1", ["2", "3"]),
        (",a,b,y\n0,5,7,no\n1,6,8,yes\n", None, "y", ["a", "b"]),
        ("# a,b,c\n5,7,0\n6,8,1\n", None, "c", ["a", "b"]),
        ("sep=;\nTitle;;\na;b;c;\n5;7;0;\n;;;\n6;8;1;\n", None, "c", ["a", "b"]),
        (
            '"a, left","b\nright",c\n"5","7",0\n"6","8",1\n',
            None,
            "c",
            ["a, left", "b right"],
        ),
        ("a,b,is ill\n5,7,é\n6,8,ü\n", "Is_Ill", "is ill", ["a", "b"]),
        ("a  b  c\n5  7  0\n6  8  1\n", None, "c", ["a", "b"]),
    ],
)
def test_which_column_is_the_target(tmp_path, text, target, name, features):
    data = load_data(saved(tmp_path, text.encode()), target)
    assert (data.target_name, data.feature_names) == (f"column {name!r}", features)
    assert (data.A.tolist(), data.y.tolist()) == ([[5, 7], [6, 8]], [-1, 1])


def test_an_accent_is_the_same_however_it_is_composed(tmp_path):
    data = load_data(saved(tmp_path, "1,caf\u00e9\n2,cafe\u0301\n3,tea\n".encode()))
    assert data.y.tolist() == [-1, -1, 1]


@pytest.mark.parametrize("writer", ["libsvm", "table"])
@pytest.mark.parametrize(
    "title",
    [
        "heart_scale", "2024 heart study", "Exported 2024-05-01 12:30", "Results,2024",
        "Heart study, Cleveland, 1988", "A, b, c, d", 'Pipes of 5" bore',
        "Study,,,,\nby us,,,,",
    ],
)  # fmt: skip
def test_titles(tmp_path, writer, title):
    data = load_data(saved(tmp_path, f"{title}\n{WRITERS[writer](A, Y)}".encode()))
    assert_array_equal(dense(data.A), A)
