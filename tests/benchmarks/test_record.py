"""The command `record`, and what asv's page makes of its results."""

import json

import pytest

pytest.importorskip("asv")
pytestmark = pytest.mark.slow


def published(repository):
    """Return the graph by commit, and each regression with its commit."""
    html = repository.folder / "asv_benchmarks" / ".asv" / "html"
    index = json.loads((html / "index.json").read_text())
    assert len(index["graph_param_list"]) == 1  # for our times and asv's counts alike
    hashes = index["revision_to_hash"]
    (graph,) = (f for f in html.rglob("*.time_step.json") if f.parent.name != "summary")
    points = {hashes[str(n)]: values for n, values in json.loads(graph.read_text())}
    found = json.loads((html / "regressions.json").read_text())["regressions"]
    return points, [(each[0], hashes[str(each[-1][0][1])]) for each in found]


def test_only_a_confirmed_change_makes_a_step(repository):
    costs = 1, 1.02, 1.02 * 1.3, 1.02 * 1.3
    commits = [repository.commit(fw=1, away=cost) for cost in costs]
    done = repository.run("record", *commits[:0:-1], "-b", "Steps")
    assert done.returncode == 0, done.stderr
    assert f"REGRESSIONS in {commits[2][:8]}\n  1.300 " in done.stdout
    points, regressions = published(repository)
    assert [points[commit][1] for commit in commits] == pytest.approx([1, 1, 1.3, 1.3])
    assert regressions == [("steps.Steps.time_step('away')", commits[2])]


def test_commits_that_are_recorded_apart_are_linked(repository):
    """Unlinked values would show the drift of 1% a commit, which no pair confirms."""
    commits = [repository.commit(fw=1.01**n * (1 + (n > 3))) for n in range(7)]
    for n in 3, 6, 1:
        assert repository.run("record", commits[n], "-b", "time.*fw").returncode == 0
    points, _ = published(repository)
    values = [points[commits[n]][0] / points[commits[2]][0] for n in (0, 1, 3, 5, 6)]
    assert values == pytest.approx([1, 1, 1, 2 * 1.01**2, 2 * 1.01**2])


def test_a_new_benchmark_starts_and_a_failure_leaves_a_gap(repository):
    repository.commit(fw=1)
    commits = [repository.commit(fw=cost, away=3) for cost in ("1 / 0", 1.02)]
    done = repository.run("record", *commits, "-b", "Steps")
    assert done.returncode == 2
    assert "it fails on the head: ZeroDivisionError" in done.stdout
    points, _ = published(repository)
    assert [points[commit] for commit in commits] == [
        [None, 3],
        [pytest.approx(1.02), 3],
    ]
