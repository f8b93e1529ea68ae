import subprocess
import sys

import dask
import numpy as np
import pytest

from weber_dask import WeberClustering
from weber_dask._kernels import head_start
from weber_dask._kernels.cache import KernelCache
from weber_dask._kernels.relocation import relocate


@pytest.fixture
def started(monkeypatch):
    """The processes that were started. They only wait, in place of compiling."""
    processes, search = [], relocate

    def start():
        processes.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"]))
        return processes[-1]

    monkeypatch.setattr(head_start, "_start", start)
    monkeypatch.setattr(search._cache, "before_loading", search._cache.before_loading)
    return processes


def test_the_signature_is_the_one_that_a_fit_uses():
    WeberClustering(3, random_state=0).fit(np.random.default_rng(0).random((50, 2)))
    assert relocate.signatures == [head_start.SEARCH_SIGNATURE]


@pytest.mark.parametrize(("is_empty", "n_threads", "expected"), [(True, 2, 1), (True, 1, 0), (False, 2, 0)])
def test_a_process_starts_on_first_use_and_ends_with_the_block(
    started, monkeypatch, is_empty, n_threads, expected
):
    monkeypatch.setattr(KernelCache, "is_empty", is_empty)
    with dask.config.set(num_workers=n_threads), pytest.raises(KeyError), head_start.compiling_ahead():
        assert [process.poll() for process in started] == [None] * expected
        raise KeyError
    assert all(process.returncode for process in started)
