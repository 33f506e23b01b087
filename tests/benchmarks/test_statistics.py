"""The intervals and verdicts of a paired comparison, on drawn and on chosen ratios."""

import numpy as np
import pytest
from scipy import stats

from asv_benchmarks.paired.statistics import estimates


def among_steady_others(ratios):
    others = {name: [0.99, 1.01] for name in range(10)}
    return estimates(others | {"it": ratios})["it"]


def test_alone_it_gets_students_interval_of_the_log_ratios():
    ratios = [1.02, 1.11, 1.07, 1.05, 1.09]
    found = estimates({"it": ratios})["it"]
    expected = stats.ttest_1samp(np.log(ratios), 0).confidence_interval(0.95)
    assert (found.low, found.high) == pytest.approx(np.exp(expected))
    assert found.ratio == pytest.approx(stats.gmean(ratios))


@pytest.mark.parametrize("pairs", [2, 4])
def test_the_intervals_cover_the_true_ratio(pairs):
    draws = 1.1 * np.exp(np.random.default_rng(0).normal(0, 0.02, (40, 25, pairs)))
    found = [e for run in draws for e in estimates(dict(enumerate(run))).values()]
    assert 0.93 < np.mean([e.low < 1.1 < e.high for e in found]) < 0.995


@pytest.mark.parametrize(
    ("ratios", "verdict"),
    [
        ([1.0, 1.01], "same"),
        ([1.03, 1.03, 1.03, 1.03], "same"),  # certain, but too small to report
        ([0.85, 1.15], "unclear"),  # too noisy to rule a slowdown out
        ([2.0, 2.0], "unclear"),  # a suspect, until it has run in new processes
        ([1.1, 1.11, 1.09], "higher"),
        ([1.06, 1.07, 1.06], "unclear"),  # a small change needs two new pairs
        ([1.06, 1.07, 1.06, 1.07], "higher"),
        ([1.12, 1.12, 1.03, 1.03], "unclear"),  # the new processes do not show it
        ([1.0, 1.0, 1.3, 1.3, 1.3, 1.3], "unclear"),  # a third of the pairs disagree
        ([1.0, 1.12, 1.1, 1.11, 1.12, 1.1], "higher"),
    ],
)
def test_verdicts(ratios, verdict):
    assert among_steady_others(ratios).verdict == verdict
    mirrored = among_steady_others([1 / ratio for ratio in ratios])
    assert mirrored.verdict == verdict.replace("higher", "lower")
