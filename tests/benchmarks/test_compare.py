"""The command `compare`, on a stand-in for fwref whose costs are known."""

import re

import pytest


def row(done, method):
    return re.search(rf"^ *\S+ ms +(.*?) +\S+\('{method}'\)$", done.stdout, re.M)[
        1
    ].split()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--in-turn"]])
def test_a_slower_working_tree_is_confirmed_and_named(repository, flags):
    repository.commit(fw=1, away=1)
    repository.edit(fw=1, away=1.1)
    done = repository.run("compare", "HEAD", "-b", "Steps", *flags)
    assert done.returncode == 1
    assert row(done, "fw") == ["1.000", "[1.000,", "1.000]", "2", "same"]
    assert row(done, "away") == ["1.100", "[1.100,", "1.100]", "3", "SLOWER"]
    named = done.stdout.partition("REGRESSIONS")[2]
    assert "steps.Steps.time_step('away')" in named
    assert "'fw'" not in named


@pytest.mark.slow
def test_two_commits_run_their_own_code_and_a_gain_is_no_regression(repository):
    base, head = repository.commit(fw=2, away=1), repository.commit(fw=1, away=1)
    repository.edit(fw=9, away=9)
    done = repository.run("compare", base, "-b", "Steps", head)
    assert done.returncode == 0
    assert row(done, "fw") == ["0.500", "[0.500,", "0.500]", "3", "faster"]
    assert "no regression among 2 compared" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere is not a commit"),
        (["HEAD", "-b", "Steps", "-b", "Stops"], "runs matches Stops"),
        (["HEAD", "-b", "("], "( is no regular expression"),
        (["HEAD", "-b", "Steps", "--timeout", "0"], "--timeout must be a positive"),
    ],
)
def test_bad_arguments(repository, arguments, message):
    repository.commit(fw=1, away=1)
    done = repository.run("compare", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "head", "message"),
    [
        ({}, {"away": 1}, "the base cannot run it: this commit has no away"),
        ({"away": 1}, {}, "the head cannot run it"),
        ({"away": 1}, {"away": "1 / 0"}, "it fails on the head: ZeroDivisionError"),
        ({"away": "1 / 0"}, {"away": 1}, "it fails on the base: ZeroDivisionError"),
    ],
)
def test_what_one_side_cannot_run_is_no_all_clear(repository, base, head, message):
    repository.commit(fw=1, **base)
    repository.edit(fw=1, **head)
    done = repository.run("compare", "HEAD", "-b", "Steps")
    assert done.returncode == 2
    assert message in done.stdout
    assert "INCOMPLETE" in done.stdout.splitlines()[-1]
    assert row(done, "fw")[-1] == "same"


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "status"), [("Steps", 0), ("away", 2)])
def test_what_both_sides_skip_matters_only_if_it_is_all(repository, pattern, status):
    repository.commit(fw=1)
    done = repository.run("compare", "HEAD", "-b", pattern)
    assert done.returncode == status
    assert "Both sides skip 1: this commit has no away" in done.stdout


@pytest.mark.slow
def test_a_process_that_dies(repository):
    repository.commit(fw=1)
    repository.edit(fw="__import__('os')._exit(7)")
    done = repository.run("compare", "HEAD", "-b", "fw")
    assert done.returncode == 2
    assert (
        "ended the process of the head, the working tree, with status 7" in done.stderr
    )


@pytest.mark.slow
def test_a_benchmark_that_hangs(repository):
    repository.commit(fw="__import__('threading').Event().wait()")
    done = repository.run("compare", "HEAD", "-b", "fw", "--timeout", "1")
    assert done.returncode == 2
    assert "time_step('fw') did not finish within 1 s on the" in done.stderr


@pytest.mark.slow
def test_a_module_of_another_fwref_is_refused(repository, tmp_path):
    (tmp_path / "stray.py").touch()
    extend = f"fwref.__path__.append({str(tmp_path)!r})"
    repository.commit(fw=f"[{extend}, __import__('fwref.stray'), 1][-1]")
    done = repository.run("compare", "HEAD", "-b", "fw")
    assert done.returncode == 2
    assert "fwref.stray came from" in done.stdout
