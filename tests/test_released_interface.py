"""Programs written against release 0.1.0 keep working. The sample lists what that release offered."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import weber_dask
from weber_dask._cli import main
from weber_dask._kernels import traversal

RELEASED = json.loads((Path(__file__).parent / "samples" / "interface-0.1.0.json").read_bytes())


def parameters_of(function):
    """Each as the sample spells it: a leading * if it is keyword-only, and with its default."""
    stars = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(own.kind, "") + own.name + ("" if own.default is own.empty else f"={own.default!r}")
        for own in inspect.signature(function).parameters.values()
        if own.name != "self"
    ]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_takes_the_arguments_that_it_took(name):
    then, now = RELEASED["calls"][name].split(" | "), parameters_of(attrgetter(name)(weber_dask))
    positional = [parameter for parameter in then if parameter and not parameter.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(filter(None, then)) <= set(now)
    assert all("=" in added for added in set(now) - set(then))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_subcommand_has_the_flags_that_it_had(command):
    flags = {flag for parameter in main.commands[command].params for flag in parameter.opts}
    assert set(RELEASED["flags"][command].split()) <= flags


def test_results_have_the_attributes_that_they_had():
    points = np.array([[0.0], [1.0]])
    model, evaluation = weber_dask.WeberClustering(1).fit(points), weber_dask.evaluate(points, points)
    assert all(hasattr(model, name) for name in RELEASED["attributes"].split())
    assert all(hasattr(evaluation, name) for name in RELEASED["evaluation"].split())


def test_the_sums_keep_the_order_in_which_checkpoints_store_them():
    names = ["COUNT", "WEIGHT", "COST", "SLACK", "SMOOTHING", "CURVATURE", "MEMBERS", "GRADIENT"]
    assert [getattr(traversal, name) for name in names] == list(range(8))
