"""Cases in which every value of each option meets every value of each other option.

A test module has the `CHOICES` of its options, each with a plain value first, and `refusals_of(case)`.
`--combinations N` runs N sets of cases in place of one.
"""

import contextlib
import itertools
import random
from unittest import mock

import dask
import pytest

from weber_dask._output.checkpoint import Checkpoint


def pytest_generate_tests(metafunc):
    choices, refusals_of = metafunc.module.CHOICES, metafunc.module.refusals_of
    plain = {name: values[0] for name, values in choices.items()}
    settings = [[(name, value) for value in values] for name, values in choices.items()]
    pairs = [pair for both in itertools.combinations(settings, 2) for pair in itertools.product(*both)]

    def title(case):
        unusual = (name if value is True else value for name, value in case.items() if value != plain[name])
        return "-".join(unusual) or "plain"

    # A refusal would hide the other pairs of its case, so each has a case of its own.
    refused = [pair for pair in pairs if refusals_of(plain | dict(pair))]
    if "refused" in metafunc.fixturenames:
        metafunc.parametrize("refused", [plain | dict(pair) for pair in refused], ids=title)
    if "case" in metafunc.fixturenames:
        n_sets, allowed = metafunc.config.getoption("--combinations"), set(pairs) - set(refused)
        sets = (covering(allowed, choices, refusals_of, seed) for seed in range(n_sets))
        metafunc.parametrize("case", list(itertools.chain(*sets)), ids=title)


def covering(pairs, choices, refusals_of, seed):
    """Cases that have all the pairs among them and are not refused. The first have the most."""
    rng, left = random.Random(seed), set(pairs)
    while left:
        needed = dict(rng.choice(sorted(left, key=str)))
        case = {name: values[0] for name, values in choices.items()} | needed
        for name in rng.sample(sorted(choices.keys() - needed.keys()), len(choices) - 2):
            others = [case | {name: value} for value in rng.sample(choices[name], len(choices[name]))]
            allowed = [other for other in others if not refusals_of(other)]
            case = max(allowed, key=lambda other: len(pairs_of(other) & left))
        left -= pairs_of(case)
        yield case


def pairs_of(case):
    return set(itertools.combinations(case.items(), 2))


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **local) as started:
        yield started


@pytest.fixture
def scheduler(case, request):
    """Gives a context in which passes run where the case says."""
    if case["scheduler"] == "threads":
        return contextlib.nullcontext
    chosen = request.getfixturevalue("client") if case["scheduler"] == "cluster" else "synchronous"
    return lambda: dask.config.set(scheduler=chosen)


@pytest.fixture
def resumed(tmp_path):
    """Gives what `solve(checkpoint=...)` gives if it is stopped after its first step and then carried on."""
    note = Checkpoint.note

    def stop(checkpoint, states):
        note(checkpoint, states)
        raise KeyboardInterrupt

    def carried_on(solve, **at_first):
        with mock.patch.object(Checkpoint, "note", stop), pytest.raises(KeyboardInterrupt):
            solve(checkpoint=tmp_path / "checkpoint", **at_first)
        return solve(checkpoint=tmp_path / "checkpoint")

    return carried_on
