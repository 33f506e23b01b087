import subprocess
import sys

import pytest


@pytest.mark.slow
def test_backtracking_ends_with_the_smaller_gap_for_each_method():
    command = [sys.executable, "-m", "fwref", "demo"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in output.splitlines()[-8:]]
    assert [row[0] for row in rows[::2]] == ["fw", "away", "pairwise", "mp"]
    for backtracking, fixed in zip(rows[::2], rows[1::2], strict=True):
        assert float(backtracking[-3]) < float(fixed[-3])
