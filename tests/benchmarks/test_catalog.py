from asv_benchmarks import catalog


def test_the_headline_has_both_quantities_for_each_method_of_the_paper():
    cases = catalog.select(catalog.cases(), catalog.HEADLINE)
    assert all(case.is_paired for case in cases)
    for title in "iteration.Iteration", "iteration.Overhead", "iteration.TinyRun":
        params = {p for case in cases if title in case.benchmark for p in case.params}
        assert {"'fw'", "'away'", "'pairwise'", "'mp'"} <= params
