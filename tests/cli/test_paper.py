import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

import fwref
from fwref.cli import main
from fwref.experiments.problems import find_radius
from fwref.experiments.sources import find_sources
from tests.support.problems import classification


def test_the_radius_search_finds_the_number_of_non_zeros():
    f = fwref.Logistic(*classification(200, 50), l2=0.005)
    radius, _ = find_radius(f, 10, radius=30.0, seconds=60)
    assert np.count_nonzero(fwref.minimize(f, fwref.L1Ball(radius)).x) == 10


def test_real_files_are_joined_and_the_rest_is_called_generated(tmp_path):
    A, y = classification(density=0.3)
    dump_svmlight_file(A[:40], y[:40], str(tmp_path / "rcv1_train.binary"))
    dump_svmlight_file(A[40:], y[40:], str(tmp_path / "rcv1_test.binary"))
    sources = find_sources(tmp_path)
    assert ["generated" in source.name for source in sources] == [True, False, True]
    assert sources[1].data[0].shape == A.shape


@pytest.mark.slow
def test_it_draws_both_figures_and_prints_a_row_for_each_panel(tmp_path, capsys):
    for name in "madelon", "rcv1":
        dump_svmlight_file(*classification(80, 100), str(tmp_path / name))
    ratings = [f"{u}::{i}::{1 + u * i % 5}::0" for u in range(9) for i in range(u, 14)]
    (tmp_path / "ratings.dat").write_text("\n".join(ratings))
    flags = ["--data", str(tmp_path), "--out", str(tmp_path / "out")]
    assert main(["paper", *flags, "--seconds", "0.02"]) == 0
    rows = [line for line in capsys.readouterr().out.splitlines() if "Ada" in line]
    assert len(rows) == 11
    for name in "paper.png", "paper-appendix.png":
        assert (tmp_path / "out" / name).read_bytes().startswith(b"\x89PNG")


def test_a_folder_without_data_says_where_to_get_it(tmp_path):
    with pytest.raises(ValueError, match="GroupLens"):
        find_sources(tmp_path)
