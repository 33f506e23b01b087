"""Tables as people have them, and one data set in every format."""

import csv
import gzip
import json
import pickle
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import fwref
from fwref.cli import main
from fwref.datasets import load_data, load_ratings
from fwref.engine.backend.scipy_sparse import dense
from fwref.engine.files.tables import by_pandas, delimited, limits
from tests.support.forms import FORMS, libsvm_text, table_text
from tests.support.problems import classification

A, Y = classification(30, 4, density=0.8)
A = A.round(12)  # Excel's writers keep 16 digits
FRAME = pd.DataFrame(A, columns=[*"abcd"]).assign(label=np.where(Y > 0, "yes", "no"))
WHOLE = np.column_stack([A, Y])
ROWS = [[1.5, 2], [3, -4], [5, 6.5]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "data"

    return save


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)


WRITERS = {
    "x.csv": lambda path: FRAME.to_csv(path),
    "x.zip": lambda path: zipped(
        path, **{"d/x.csv": table_text(A, Y), "README": "", "__MACOSX/._x": ""}
    ),
    "x.svm": lambda path: path.write_text(libsvm_text(A, Y)),
    "x.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1),
    "x.parquet": lambda path: FRAME.set_axis(np.arange(30) ** 2).to_parquet(path),
    "types.parquet": lambda path: FRAME.astype({"label": "category"}).to_parquet(path),
    "bool.parquet": lambda path: FRAME.assign(label=Y > 0).to_parquet(path),
    "x.npy": lambda path: np.save(path, WHOLE),
    "records.npy": lambda path: np.save(
        path, np.rec.fromarrays(WHOLE.T[[4, 0, 1, 2, 3]], names="y,a,b,c,d")
    ),
    "x.npz": lambda path: np.savez_compressed(path, X=A, y=Y),
    "x.mat": lambda path: scipy.io.savemat(path, {"X": A, "y": Y}, do_compression=True),
    "v4.mat": lambda path: scipy.io.savemat(
        path, {"fea": A, "gnd": Y[:, None]}, format="4"
    ),
    "one.mat": lambda path: scipy.io.savemat(path, {"data": WHOLE}),
    "cells.mat": lambda path: scipy.io.savemat(
        path,
        {"A": scipy.sparse.csc_matrix(A), "labels": FRAME["label"].to_numpy(object)},
    ),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, WHOLE),
    "x.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(WHOLE)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_f(tmp_path, capsys, name):
    WRITERS[name](path := tmp_path / name)
    data = load_data(path)
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.y, Y)
    assert main(["solve", str(path), "--radius", "2", "--json"]) == 0
    expected = fwref.minimize(fwref.Logistic(A, Y, 1 / 30), fwref.L1Ball(2)).fun
    assert json.loads(capsys.readouterr().out)["fun"] == pytest.approx(
        expected, abs=1e-12
    )
    assert_array_equal(
        dense(load_data(path, drop=data.feature_names[1]).A), A[:, [0, 2, 3]]
    )


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_keeps_the_limit(tmp_path, monkeypatch, name):
    WRITERS[name](path := tmp_path / name)
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    if name not in ("x.svm", "cells.mat"):  # sparse data are held to their sides
        with pytest.raises(ValueError, match="more than 100 cells"):
            load_data(path)


@pytest.mark.parametrize(
    "name", [name for name in WRITERS if name[-3:] not in "csv svm"]
)
def test_a_file_that_is_cut_off(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content = path.read_bytes()
    path.write_bytes(
        content[: content.rfind(b"\n", 0, 400) + 1 if "mtx" in name else 400]
    )
    with pytest.raises(ValueError, match=f"{name}: cannot be read as"):
        load_data(path)


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        ("id,a,b,y\n1,1.5,2,0\n2,3,-4,1\n3,5,6.5,0", {}, "'id' only identifies"),
        (
            "a,PassengerId,b,y\n1.5,893,2,0\n3,892,-4,1\n5,894,6.5,0",
            {},
            "only identifies",
        ),
        ('"a" "b" "y"\n"1" 1.5 2 0\n"4" 3 -4 1\n"9" 5 6.5 0', {}, "as R writes"),
        (
            '"a"\t"b"\t"y"\n"MG B"\t1.5\t2\t0\n"Volvo"\t3\t-4\t1\n"Audi"\t5\t6.5\t0',
            {},
            "as R",
        ),
        (
            '"","a","b","y"\n"Fiat",1.5,2,0\n"Volvo",3,-4,1\n"Audi",5,6.5,0',
            {},
            "identifies",
        ),
        (
            "a,b,y\ncm,kg/m²,\n1.5,2,no\n3,-4,yes\n5,6.5,no",
            {},
            "line 2 is taken for units",
        ),
        ("a;b;y\n[m];-;0/1\n1,5;2;0\n3;-4;1\n5;6,5;0", {}, "units"),
        ("a,b,y\n1.5,2,no\n3,-4,yes\n5,6.5,no\n9.5,4.5,Total", {}, "totals"),
        ("a,b,y\n1.5,2,no\n3,-4,yes\n5,6.5,no\n9.5,4.5,", {}, "totals"),
        ("id,a,b,y\n1,1.5,2,0\n2,3,-4,1\n3,5,6.5,0\nTOTAL:,9.5,4.5,1", {}, "totals"),
        (
            "n,a,b,y\nx,1.5,2,0\ny,3,-4,1\nz,5,6.5,0\nSum,9.5,4.5,1",
            {"drop": "n"},
            "totals",
        ),
        ("2019,2020,2021\n1.5,2,0\n3,-4,1\n5,6.5,0", {"header": True}, ""),
        ("2019,2020,ill\n1.5,2,no\n3,-4,yes\n5,6.5,no", {}, ""),
        (
            "a,k,b,y,day\n1.5,,2,0,1/2/24\n3,,-4,1,2/2/24\n5,,6.5,0,3/2/24",
            {"drop": "k,day"},
            "",
        ),
        ('k,a,b,y\n"1,200",1.5,2,0\n300,3,-4,1\n7,5,6.5,0', {"drop": "k"}, ""),
        (
            "a,b,y\nAge?,Size?,Ill?\nq1,q2,q3\n1.5,2,0\n3,-4,1\n5,6.5,0",
            {"skip": [2, 3]},
            "",
        ),
        ("a,b,y,Id\n1.5,2,0,1\n3,-4,1,2\n5,6.5,0,3", {}, "'Id' only identifies"),
        ("b,k,a,y\n2,x,1.5,0\n-4,y,3,1\n6.5,z,5,0", {"columns": ["a", 1]}, ""),
    ],
)
def test_what_is_no_data(saved, text, options, note):
    data = load_data(saved(text), **options)
    assert (data.A.tolist(), data.y.tolist()) == (ROWS, [-1, 1, -1])
    assert note in " ".join(data.notes)
    assert bool(note) == bool(data.notes)


def test_unlabelled_totals_and_rows_that_only_look_so(saved):
    rows = np.abs(WHOLE)
    for last, count in (rows.sum(axis=0), 30), (rows.sum(axis=0) * [1, 1, 1, 1, 2], 31):
        text = pd.DataFrame([*rows, last]).to_csv(index=False, header=False)
        assert len(load_data(saved(text), two_classes=False).y) == count
    assert len(load_data(saved("k,a,y\nall,1,0\nsome,1,1\nall,2,1")).y) == 3


def test_a_feature_that_counts_stays(saved):
    data = load_data(saved("day,id,y\n1,1,0\n2,2,1\n3,3,0\n4,4,1"))
    assert data.feature_names == ["day"]
    assert "'day' is a feature" in data.notes[0]
    assert load_data(saved("id,y\n1,0\n2,1"), columns="id").A.tolist() == [[1], [2]]


def test_truth_values_and_categories(saved, capsys, tmp_path):
    path = saved(
        "ok,=hue,zip,y\nTrue,red,7,0\nFALSE,Blue,9,1\ntrue,RED ,7,1\nFalse,Blue,7,0"
    )
    data = load_data(path, categorical="zip")
    assert data.feature_names == ["ok", "=hue=Blue", "=hue=red", "zip=7", "zip=9"]
    assert data.A.tolist() == [
        [1, 0, 1, 1, 0],
        [0, 1, 0, 0, 1],
        [1, 0, 1, 1, 0],
        [0, 1, 0, 1, 0],
    ]
    output = tmp_path / "x.csv"
    assert (
        main(
            [
                "solve",
                str(path),
                "--radius",
                "1",
                "--drop",
                "zip",
                "--output",
                str(output),
            ]
        )
        == 0
    )
    assert (
        "note: column '=hue' is one-hot encoded, as 2 features"
        in capsys.readouterr().out
    )
    assert [row[0] for row in csv.reader(output.read_text().splitlines())][2:] == [
        "'=hue=Blue",
        "'=hue=red",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "2019,2020,2021\n1.5,2,0\n3,-4,1\n",
            "line 1: .* pass --header or --no-header",
        ),
        (
            "400,450,500,550\n.1,.2,.3,0\n.3,.1,.2,1\n.2,.2,.1,1\n",
            "line 1: .* --header",
        ),
        ("400,450,500\n5,6,50\n4,5,52\n6,4,48\n", "line 1: .* --header"),
        (
            "k,a,y\nN,1,0\nN,2,1\nN Total,3,1\nS,3,0\nS,5,1\nS Total,8,1\n",
            "line 4: .* sums .* --skip",
        ),
        ("k,a,y\nTotal,6,1\nN,1,0\nN,2,1\nS,3,0\n", "line 2: .* sums .* --skip"),
        ("red,big,yes\nred,small,no\nblue,big,yes\n", "line 1: .* --no-header"),
        (
            "1,2 1:0.5\n2 1:1 2:3\n1 2:1\n",
            "line 1: '1,2' is several labels.* --target 1",
        ),
        ("1 a:2\n-1 1:1 2:3\n1 2:1\n", "line 1: 'a:2' is not index:value"),
        (
            "d,a,y\n2024-01-05,1,0\n2024-01-05,2,1\n",
            "line 2: column 'd' .* a date.* --drop",
        ),
        ("p,a,y\n12%,1,0\n12%,2,1\n", "'12%', which looks like a number"),
        ('p,a,y\n"$1,200",1,0\n$15,2,1\n', "looks like a number"),
        (
            "k,a,y\nA1,1,0\nB2,2,1\nC3,1,0\nD4,3,1\n",
            "4 different words in 4 rows.* --drop",
        ),
        (
            "a,b,y\n1,2,0\n1,NA,1\n,,1\n4,5,?\n",
            "line 3: column 'b' holds 'NA'; 4 missing values",
        ),
        (
            "k,a,y\nred,1,0\nNA,2,1\nred,3,0\n",
            "line 3: column 'k' holds 'NA'; 1 missing value ",
        ),
        ("a,y\n1,0\n2,1\n2,0\n2,1\n3,-0.7040\n", "line 6: .* third class, '-0.7040'"),
        ("a,b,y\nhigh,low,yes\n1,2,no\n3,4,yes\n", "line 2: column 'a' holds 'high'"),
        (b"\x89HDF\r\n\x1a\n" + bytes(9), "this is an HDF5 file"),
        (b"MATLAB 7.3 MAT-file" + bytes(9), "save it with -v7"),
        (b"\xd0\xcf\x11\xe0" + bytes(9), r"old Excel \(.xls\)"),
        (pickle.dumps(ROWS), "this is a pickle"),
        (gzip.compress(b"RDX3\nX\n\0\0"), "this is an R data file"),
        ('{"a": 1, "y": 0}\n{"a": 2, "y": 1}\n', "this is JSON"),
    ],
    ids=lambda value: "",
)
def test_what_stops(saved, content, message):
    with pytest.raises(ValueError, match=message):
        load_data(saved(content))


def test_libsvm_with_signs_and_several_labels(saved):
    data = load_data(saved("1 +1:2\n-1 1:1 +2:3\n"))
    assert data.A.toarray().tolist() == [[2, 0], [1, 3]]
    data = load_data(saved("1,2 1:0.5\n2 1:1\n 2:4\n1 2:1\n"), target=1)
    assert data.y.tolist() == [1, -1, -1, 1]
    data = load_data(saved("1,2 1:0,5\n2 1:1\n"), two_classes=False)
    assert data.y.tolist() == [1.2, 2]


def test_ratings_with_text_ids(saved, tmp_path):
    path = saved("A2X,B001,5\n=é,0439,3\nA2X,439,1\n")
    ratings = load_ratings(path)
    assert ratings.item_ids[ratings.cols].tolist() == ["B001", "0439", "439"]
    for name in "fit.csv", "fit.npz":
        flags = "--domain", "nuclear", "--radius", "3", "--output", str(tmp_path / name)
        assert main(["solve", str(path), *flags]) == 0
    assert '"\'=é","0439",3.0' in (tmp_path / "fit.csv").read_text("utf-8-sig")
    with np.load(tmp_path / "fit.npz") as archive:
        assert archive["user_ids"].tolist() == ["=é", "A2X"]


@pytest.mark.parametrize("rating", ["", "#DIV/0!", "about 5"])
def test_a_broken_first_rating_is_no_header(saved, rating):
    with pytest.raises(ValueError, match="looks like an id"):
        load_ratings(saved(f"A2X,B001,{rating}\nA2X,B002,3\nC7,B001,1\n"))


def test_what_is_assumed_is_noted(saved, tmp_path):
    assert (
        "'1.200' is read as a decimal"
        in load_data(saved("a;y\n1.200;0\n300;1")).notes[0]
    )
    assert load_data(saved("g,y\nAA,0\nAa,1\naa,0\nAa,1")).A.shape == (4, 3)
    FRAME.set_index("b").to_parquet(tmp_path / "x.parquet")
    data = load_data(tmp_path / "x.parquet")
    assert (data.feature_names, data.notes) == (
        [*"acd"],
        ("pandas' index 'b' is left out",),
    )
    FRAME.assign(b="=A2*2").to_excel(tmp_path / "x.xlsx", engine="openpyxl")
    with pytest.raises(ValueError, match="formulas have never been computed"):
        load_data(tmp_path / "x.xlsx")


def test_another_code_page(saved):
    path = saved("вес,класс\n1,да\n2,нет\n".encode("cp1251"))
    assert load_data(path, "класс", encoding="cp1251").classes == ("да", "нет")
    with pytest.raises(ValueError, match="line 1: this is not utf-8"):
        load_data(path, encoding="utf8")
    with pytest.raises(ValueError, match=r"--encoding .* got 'zlib'"):
        load_data(path, encoding="zlib")


def test_sheets_and_archives(tmp_path):
    book = openpyxl.Workbook()
    for title, rows in (
        ("old", [[9, 9, 0], [8, 9, 1]]),
        ("New", [["a", "y"], [True, 0], [None, 1]]),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "x.xlsx")
    assert "sheet 'old' is read" in load_data(path).notes[0]
    with pytest.raises(ValueError, match="line 3: column 'a' is empty"):
        load_data(path, sheet="new")
    zipped(path, a="1,0\n2,1", b="")
    with pytest.raises(ValueError, match="holds 2 files"):
        load_data(path)
    np.save(path := tmp_path / "x.npy", np.array([[{}, {}]]))
    with pytest.raises(ValueError, match="without pickle"):
        load_data(path)


def outcome(path):
    try:
        data = load_data(path)
    except ValueError as error:
        return str(error)
    return (
        data.A.tobytes(),
        data.y.tolist(),
        data.feature_names,
        data.classes,
        data.notes,
    )


@pytest.mark.parametrize(
    "last",
    ["", ",,,,", "# 1,2,3,4,no", "1,2,3,4", "1,2,3,4,no,5", "1,2,3,NA,no", "1,2,3,4,7",
     "1_0,2,3,4,no", "1,2,3,inf,no", '1,2,3,4,"no', "1\0,2,3,4,no", '"1,5",2,3,4,no',
     "True,2,3,4,no", "1e-320,0,1.0D-5,4,no", "1,2,3,4,maybe", "1,2,3,4, NO "],
)  # fmt: skip
def test_pandas_changes_nothing(saved, monkeypatch, last):
    rng = np.random.default_rng(0)
    hard = rng.standard_normal((30, 4)) * 10.0 ** rng.integers(-300, 300, (30, 4))
    text, used, read = (
        table_text(hard, Y, ("no", "yes")) + last,
        [],
        by_pandas.read_with_pandas,
    )
    monkeypatch.setattr(
        delimited, "read_with_pandas", lambda *a: used.append(read(*a)) or used[-1]
    )
    for form in FORMS.values():
        monkeypatch.setattr(by_pandas, "_MIN_FILE_BYTES", 10**9)
        plain = outcome(path := saved(form(text)))
        monkeypatch.setattr(by_pandas, "_MIN_FILE_BYTES", 0)
        assert outcome(path) == plain
    assert last or sum(map(bool, used)) >= 6


def test_without_the_extra(saved, tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "x.parquet")
    monkeypatch.setattr(by_pandas, "_MIN_FILE_BYTES", 0)
    for name in "pandas", "pyarrow.parquet":
        monkeypatch.setitem(sys.modules, name, None)
    assert_array_equal(load_data(saved(table_text(A, Y))).A, A)
    with pytest.raises(ImportError, match="'tables' extra"):
        load_data(tmp_path / "x.parquet")
