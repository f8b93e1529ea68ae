import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from weber_dask._engine.inputs import as_points


def many_rows(n_rows, dtype=np.float64):
    """As many rows as wanted, in no memory."""
    return np.broadcast_to(np.ones(2, dtype), (n_rows, 2))


def test_a_pass_agrees_with_numpy(X, total):
    weights = np.arange(len(X)) % 7
    ((sums, _),) = as_points(X, weights).reduce([total])
    np.testing.assert_allclose(sums, weights @ X, rtol=1e-10)


@pytest.mark.parametrize("kind", ["numpy", "zarr", "dask"])
def test_any_number_of_threads_gives_the_same_bits(X, total, kind):
    source = {
        "numpy": lambda: X,
        "zarr": lambda: zarr.create_array({}, data=X, chunks=(23_456, 2), compressors=None),
        "dask": lambda: da.from_array(X, chunks=((100_000, 0, 7, 30_000, 169_994), 1)),
    }[kind]()
    points = as_points(source)
    answers = []
    for settings in ({"scheduler": "sync"}, {"num_workers": 1}, {"num_workers": 2}, {"num_workers": 7}):
        with dask.config.set(settings):
            answers.append(points.reduce([total]))
    assert all(answer == answers[0] for answer in answers)
    assert points.n_passes == 4


@pytest.mark.parametrize("n_threads", [1, 3])
def test_the_configured_number_of_threads_work_at_once(n_threads, gather):
    barrier, seen = threading.Barrier(n_threads, timeout=30), set()

    def meet(block):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            barrier.wait()

    with dask.config.set(num_workers=n_threads):
        as_points(many_rows(2_000_000)).reduce([gather(meet)])
    assert len(seen) == n_threads


def test_the_synchronous_scheduler_stays_on_the_callers_thread(X, gather):
    with dask.config.set(scheduler="synchronous"):
        (threads,) = as_points(X).reduce([gather(lambda block: threading.get_ident())])
    assert set(threads) == {threading.get_ident()}


def test_a_scheduler_of_the_users_own_gets_one_graph_for_a_pass(X, total):
    graphs = []

    def get(graph, keys, **options):
        graphs.append(graph)
        return dask.get(graph, keys, **options)

    points = as_points(da.from_array(X, chunks=50_000))
    with dask.config.set(scheduler=get):
        answer = points.reduce([total])
    assert len(graphs) == 1
    assert answer == points.reduce([total])


def test_small_data_loads_no_heavy_library():
    code = (
        "import sys; from weber_dask._engine.inputs import as_points; as_points([[1, 2]]).reduce([]);"
        "assert not {'dask', 'zarr', 'pandas'} & set(sys.modules);"
        "import numpy; as_points(numpy.ones((500_000, 2))).reduce([]);"
        "assert not {'distributed', 'dask.array', 'zarr', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_few_partial_answers_are_alive_at_once():
    alive, most = set(), 0

    class Answer:
        def __init__(self, *ignored):
            nonlocal most
            alive.add(id(self))
            most = max(most, len(alive))

        def __del__(self):
            alive.discard(id(self))

    with dask.config.set(num_workers=2):
        as_points(many_rows(1 << 25)).reduce([SimpleNamespace(measure=Answer, merge=Answer)])
    # 512 blocks make a tree of 9 levels, and each thread holds at most one answer for each.
    assert 2 <= most <= 2 * (9 + 2)


def test_float32_is_not_copied_whole(total):
    tracemalloc.start()
    with dask.config.set(num_workers=2):
        ((sums, _),) = as_points(many_rows(20_000_001, np.float32)).reduce([total])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sums == [20_000_001, 20_000_001]
    assert peak < 20e6


def test_progress_rises_to_the_whole(progress):
    as_points(many_rows(6_000_000)).reduce([])
    fractions = [record.fraction for record in progress()]
    assert len(fractions) > 4
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_the_error_is_that_of_the_earliest_row_even_if_it_comes_last(gather):
    values = np.zeros((2_000_000, 2))
    values[[200_000, 300_000, 1_100_000, 1_999_999], 1] = np.nan
    points = as_points(values)
    with dask.config.set(num_workers=8), pytest.raises(ValueError, match="NaN in row 200000, column 1"):
        points.reduce([gather(lambda block: time.sleep(0.05 * (block.start < 100_000)))])
    assert points.n_passes == 0


def test_a_bad_weight_before_a_bad_point_is_reported_first():
    with pytest.raises(ValueError, match="negative weight, -2, in row 1"):
        as_points([[0], [1], [np.inf]], [1, -2, 1]).reduce([])


def test_ctrl_c_stops_every_task(gather):
    seen, first = [], threading.Lock()

    def interrupt(block):
        seen.append(block.start)
        if first.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.01)

    # Each task has over 400 blocks.
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        as_points(many_rows(10**9)).reduce([gather(interrupt)])
    for thread in threading.enumerate():
        if thread.name.startswith("weber-dask"):
            thread.join()
    assert len(seen) < 400


def test_selections_compose_and_share_the_count_of_passes(values_of):
    bare = as_points(np.array([[1.0, np.nan, 5], [2, 4, 6]]))
    points = bare.like(replace(bare.scan, columns=("a", "b", "c")))
    chosen = points.select([2, 1, 0]).select([0, 2])
    assert chosen.columns == ("c", "a")
    assert values_of(chosen).tolist() == [[5, 1], [6, 2]]
    assert points.n_passes == 1
    with pytest.raises(ValueError, match="row 0, column 'b'"):
        points.select([1]).reduce([])
    with pytest.raises(ValueError, match="Cannot select"):
        points.select([3])


def test_blocks_come_in_order_and_count_when_all_are_read(X):
    points = as_points(da.from_array(X, chunks=(70_000, 1)), np.arange(len(X)))
    next(points.blocks())
    assert points.n_passes == 0
    blocks = list(points.blocks())
    np.testing.assert_array_equal(np.concatenate([block.points for block in blocks]), X)
    assert all(block.weights[0] == block.start for block in blocks)
    assert points.n_passes == 1
