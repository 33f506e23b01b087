"""The clock's arithmetic, on readings that are given."""

import pytest

from asv_benchmarks.benchmarks import clock


@pytest.mark.parametrize(
    ("waited", "blockings", "seconds"),
    [
        (6, 0, 3),  # it never blocked, so the second that is unexplained was not ours
        (5, 1, 5),  # it slept for two seconds
        (12, 1, 3),  # several threads waited at once
    ],
)
def test_a_sleep_counts_and_a_wait_for_a_core_does_not(
    monkeypatch, waited, blockings, seconds
):
    now = {"wall": 0, "cpu": 0, "waiting": (0, 0)}
    monkeypatch.setattr(clock, "can_tell_waits", lambda: True)
    monkeypatch.setattr(clock, "_waiting", lambda: now["waiting"])
    monkeypatch.setattr(clock.time, "perf_counter", lambda: now["wall"])
    monkeypatch.setattr(clock.time, "process_time", lambda: now["cpu"])
    after = {"wall": 10, "cpu": 3, "waiting": (waited, blockings)}
    assert clock.own_seconds(lambda: now.update(after)) == seconds
