"""A quick part of the benchmarks' family of problems."""

import importlib

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("number", [1, 6, 19, 28, 29, 35, 37, 44])
def test_the_default_fit_is_no_dearer_than_any_rival(repository, monkeypatch, number):
    monkeypatch.syspath_prepend(repository / "workflows" / "benchmarks")
    problems = importlib.import_module("planted_problems")
    problem = problems.instance(list(problems.family(45, 400))[number])
    ours = problem.cost(problems.fitted(problem, seed=0))
    assert ours <= min(problems.rivals(problem).values()) * (1 + 1e-6)
