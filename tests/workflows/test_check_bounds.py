"""A slice of `workflows/check_bounds`: no bound is above the optimum that HiGHS finds."""

import importlib
import math

import numpy as np
import pytest


@pytest.fixture
def module(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "workflows")
    return lambda name: importlib.import_module(f"bounds.{name}")


@pytest.mark.parametrize("seed", range(16))
def test_no_bound_is_above_the_optimum(module, seed):
    case, trials = (
        module("cases").make_case(seed, ["l2", "great_circle", "matrix", "roads"]),
        module("trials"),
    )
    if (best := module("exact").optimum(case)) == math.inf:
        assert trials.fitted_bound(case, 0.001) is None
        return
    for trial, bound in trials.strained_bounds(case, best, np.random.default_rng(seed), 0.002).items():
        assert trials.holds(bound, best), trial
