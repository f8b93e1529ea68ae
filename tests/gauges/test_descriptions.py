"""Names, JSON descriptions and gauge files."""

import json

import numpy as np
import pytest

from weber_dask._metrics.names import describe_metric, resolve_metric
from weber_dask.gauges import Ellipsoid, Lp, Polytope
from weber_dask.gauges._descriptions import read_gauge, restore_metric

SAMPLES = {
    "lp": Lp(1.5),
    "ellipsoid": Ellipsoid(np.eye(2), [0.5, 0]),
    "polytope": Polytope([[-1, -1], [-1, 1], [3, -1], [3, 1]]),
}


def through_json(metric):
    return json.loads(json.dumps(describe_metric(metric, 2), allow_nan=False))


@pytest.mark.parametrize(
    ("name", "canonical", "p"),
    [("l1.5", "l1.5", 1.5), ("l3.0", "l3", 3), ("l2.0", "l2", 2), ("l1e20", "l1e+20", np.inf)],
)
def test_names_of_lp_norms(name, canonical, p):
    assert describe_metric(name) == describe_metric(canonical) == canonical
    distance = resolve_metric(name, 2).nearest(np.array([[3.0, -4]]), np.zeros((1, 2)))[1]
    assert distance == pytest.approx(np.linalg.norm([3, 4], p), rel=1e-14)


@pytest.mark.parametrize(("name", "reason"), [("l0.5", "at least 1"), ("lnan", "Unknown"), ("l1,5", "l1.5")])
def test_bad_names(name, reason):
    with pytest.raises(ValueError, match=reason):
        describe_metric(name)


@pytest.mark.parametrize("metric", ["l1.5", "great_circle", Lp(np.inf), *SAMPLES.values()], ids=str)
def test_a_description_gives_the_metric_back(metric):
    assert restore_metric(through_json(metric)) == metric
    assert restore_metric(through_json(metric), metric) is metric
    with pytest.raises(ValueError, match="is another"):
        restore_metric(through_json(metric), Lp(7))


def test_a_users_gauge_must_be_passed_again_and_be_the_same(Slopes):
    description, same = through_json(Slopes([1, 2], [3, 4])), Slopes([1, 2], [3, 4])
    assert restore_metric(description, same) is same
    with pytest.raises(ValueError, match=r"'Slopes'.*metric="):
        restore_metric(description)
    with pytest.raises(ValueError, match="other distances"):
        restore_metric(description, Slopes([1, 2], [3, 4.001]))
    with pytest.raises(ValueError, match="not with 'l2'"):
        restore_metric(description, "l2")


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_of_version_1_are_read(repository, tmp_path, kind, encoding):
    text = (repository / "tests" / "samples" / "gauge-v1" / f"{kind}.json").read_text()
    (tmp_path / "gauge.json").write_text(text, encoding=encoding, newline="\r\n")
    assert read_gauge(tmp_path / "gauge.json") == SAMPLES[kind]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{"format_version": 2, "type": "blob"}', "version 2.*newer"),
        ('{"format_version": "1", "type": "lp", "p": 2}', "must be the number 1"),
        ('{"type": "lp",\n "p": 1,5}', "line 2"),
        ("", "not valid JSON"),
        ("[[1, 0]]", "JSON object"),
        ('{"type": "custom", "class": "os.system"}', "must be one of"),
        ('{"type": "ellipsoid", "matrix": [[1]], "centre": [0.5]}', "\"center\", not 'centre'"),
        ('{"type": "polytope"}', '"vertices" is missing'),
        ('{"type": "lp", "p": 2, "p": 3}', "twice"),
        ('{"type": "lp", "p": "1,5"}', "must be a number"),
        ('{"type": "polytope", "vertices": [[1], [null]]}', "numbers"),
        ('{"type": "polytope", "vertices": [[true], [-1]]}', "numbers"),
        ('{"type": "polytope", "vertices": [[1], [2]]}', "origin"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, reason):
    (tmp_path / "gauge.json").write_text(text)
    with pytest.raises(ValueError, match=rf"gauge\.json: .*{reason}"):
        read_gauge(tmp_path / "gauge.json")


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.json"):
        read_gauge(tmp_path / "nowhere.json")
