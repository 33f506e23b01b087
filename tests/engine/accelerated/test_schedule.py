"""The default method leaves a kind of step that gains too little for its work."""

import pytest

import fwref
from asv_benchmarks.benchmarks import jobs_data
from fwref.engine.domains.marginals import MarginalSystem


@pytest.mark.parametrize(
    "job",
    [lambda: jobs_data.one_class_svm(700), lambda: jobs_data.mean_matching(700)],
    ids=["one-class SVM", "mean matching"],
)
def test_on_a_kernel_it_is_not_far_behind_the_corrective_method(job):
    auto, again, best = (
        fwref.minimize(**job(), method=method)
        for method in ("auto", "auto", "corrective")
    )
    assert auto.success
    assert auto.fun == pytest.approx(best.fun, abs=auto.tol)
    assert auto.nfev == again.nfev <= 2.5 * best.nfev


def test_projections_near_a_permutation_take_few_newton_steps(monkeypatch):
    solves, solve = [], MarginalSystem.solve
    monkeypatch.setattr(
        MarginalSystem, "solve", lambda *a: solves.append(1) or solve(*a)
    )
    result = fwref.minimize(**jobs_data.assignment(50))
    assert result.success
    assert len(solves) < 8 * result.nfev
