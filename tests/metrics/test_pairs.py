import numpy as np
import pytest

from weber_dask._metrics import metric as metric_module
from weber_dask._metrics.names import resolve_metric
from weber_dask.gauges import Ellipsoid


@pytest.mark.parametrize("name", ["l2", "great_circle", Ellipsoid(np.eye(2), center=[0.5, 0.2])], ids=str)
def test_pairs_are_the_entries_of_the_table_within_reach(name, monkeypatch):
    monkeypatch.setattr(metric_module, "_PAIRS_AT_ONCE", 100)
    rng, metric = np.random.default_rng(0), resolve_metric(name, 2, None)
    points, centers = metric.embed(rng.random((70, 2))), metric.embed_centers(rng.random((45, 2)))
    table = metric.table(points, centers)
    # Each reach is one of the point's own distances, which must count as within it.
    reach = table[np.arange(70), rng.integers(45, size=70)]
    starts, labels, distances = metric.pairs_within(points, centers, reach)
    rows, columns = np.nonzero(table <= reach[:, None])
    assert np.array_equal(np.repeat(np.arange(70), np.diff(starts)), rows)
    assert np.array_equal(labels, columns)
    assert np.array_equal(distances, table[rows, columns])
    assert not metric.pairs_within(points, centers[:0], np.inf).starts.any()
