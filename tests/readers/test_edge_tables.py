"""Tables of edges, and results that were stored with roads."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from weber_dask import InputError, Roads, WeberClustering, load
from weber_dask._metrics.names import resolve_metric
from weber_dask._readers import limits
from weber_dask._readers.formats.parquet import Parquet
from weber_dask._readers.roads.network import RoadOptions

SAMPLES = Path(__file__).parents[1] / "samples" / "roads"


def there_and_back(path, **options):
    metric = resolve_metric(RoadOptions(path, **options).read(), 1)
    ends = metric.embed(np.array([[0.0], [1.0]]))
    return metric.table(ends, ends)[[0, 1], [1, 0]].tolist()


def test_a_column_of_one_way_edges():
    assert there_and_back(SAMPLES / "edges.csv") == [1, 3]
    assert there_and_back(SAMPLES / "edges_mixed.csv", directed=True) == [1, 1]


@pytest.mark.parametrize(
    ("heading", "cell", "others", "directed", "ways"),
    [
        ("oneway", "1", "0", False, [1, 10]),
        ("One Way", "TRUE", "False", False, [1, 10]),
        ("oneway", "-1", "no", False, [10, 1]),
        ("oneway", "", "no", False, [1, 1]),
        ("oneway", "", "no", True, [1, 10]),
        ("oneway", "T", "B", False, [10, 1]),
        ("ONEWAY", "FT", "", False, [1, 10]),
        ("two_way", "no", "yes", False, [1, 10]),
        ("direction", "backward", "both", False, [10, 1]),
    ],
)
def test_spellings_of_a_direction(tmp_path, heading, cell, others, directed, ways):
    (path := tmp_path / "edges.csv").write_text(
        f"u,v,km,{heading}\n0,1,1,{cell}\n1,2,5,{others}\n2,0,5,{others}\n"
    )
    assert there_and_back(path, directed=directed) == ways


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,length,oneway\n0,1,1,yes\n1,2,1,maybe\n", "line 3: 'oneway' is 'maybe'"),
        ("from,to,length,oneway\n0,1,1,T\n1,2,1,F\n", "T and F may be true and false, or to and from"),
        ("from,to,km\nA,B,1\nB,,1\n", "line 3, column 'to': '' is not the name of a node"),
        ("from,to,km\n0,1,1\n1,2,-1\n", "line 3, column 'km': '-1' is not a length of 0 or more"),
        ("from,to,km,minutes\n0,1,1,2\n", "any of 'km'.* 'minutes' may be the edges' length"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "edges.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        RoadOptions(tmp_path / "edges.csv").read()


@pytest.mark.parametrize(("column", "total"), [(None, 1930), ("free flow time", 1930 * 1.5)])
def test_the_length_among_other_columns(tmp_path, column, total):
    nodes, people = np.loadtxt(SAMPLES / "edge-columns.demand.csv", delimiter=",", skiprows=1).T
    roads = RoadOptions(SAMPLES / "edge-columns.csv").read(distance_column=column)
    model = WeberClustering(2, metric=roads).fit(nodes[:, None], sample_weight=people)
    model.save(tmp_path)
    assert model.objective_ == total == -load(tmp_path).score(nodes[:, None], sample_weight=people)


def test_nodes_may_have_names(weber):
    Path("edges.csv").write_text("from,to,km\nAue,Bor,1\nBor,1,2\n1,Köln,10\n")
    Path("towns.csv").write_text("people,town\n1,Aue\n2,1\n1,Bor\n9,Köln\n")
    Path("plots.csv").write_text("rank,junction\n1,Aue\n0,1\n")
    fit = "fit towns.csv --weight people --roads edges.csv"
    free, listed = weber(f"{fit} -k 1"), weber(f"{fit} -k 1 --candidates plots.csv --out listed")
    assert (free.summary["objective"], free.summary["site_names"]["site_id"]) == (45, ["Köln"])
    assert (listed.summary["objective"], listed.summary["site_names"]["site_id"]) == (95, ["1"])
    for number, sites in enumerate(["listed", "listed/centers.csv --roads edges.csv --weight people"]):
        assert weber(f"assign towns.csv --centers {sites} --out again{number}").summary["objective"] == 95
    Path("towns.csv").write_text("people,town\n1,Aue\n2,Ulm\n")
    assert "line 3, column 'town': 'Ulm' is on no edge" in weber.refuses(f"{fit} -k 1 --out refused")


def test_the_heading_of_the_lengths_gives_their_unit():
    edges = {"from": [0], "to": [1], "minutes": [5]}
    assert resolve_metric(RoadOptions(edges).read(), 1).unit_name == "min"


def test_named_nodes_in_python():
    roads = Roads.from_edges(["A", "B"], ["B", "C"], [1, 5])
    model = WeberClustering(1, metric=roads).fit({"node": list("ABC")})
    assert (model.sites_["site_id"].to_pylist(), model.objective_) == (["B"], 6)


def test_edges_in_a_frame_or_on_a_sheet(tmp_path):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("openpyxl")
    edges = pd.read_csv(SAMPLES / "edges.csv").assign(oneway=True)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        edges.assign(length=7).to_excel(book, sheet_name="Old", index=False)
        edges.to_excel(book, sheet_name="New", index=False)
    assert there_and_back(edges) == there_and_back(f"{tmp_path}/book.xlsx:New") == [1, 3]
    WeberClustering(1, metric=RoadOptions(f"{tmp_path}/book.xlsx:New").read()).fit([[0]]).save(
        tmp_path / "out"
    )
    assert load(tmp_path / "out").transform([[1]]) == 3


def test_too_many_edges_are_refused_from_the_footer(tmp_path, monkeypatch):
    pq.write_table(
        pa.table({"from": [0, 1, 2], "to": [1, 2, 3], "length": [1, 1, 1]}), tmp_path / "edges.parquet"
    )
    monkeypatch.setattr(limits, "ROAD_EDGES", 2)
    monkeypatch.setattr(Parquet, "read", lambda *_: pytest.fail("The rows were read."))
    with pytest.raises(InputError, match="more than 2 edges"):
        RoadOptions(tmp_path / "edges.parquet").read()


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Results of release 0.2.0, beside their roads."""
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "roads"))


@pytest.mark.parametrize(
    ("name", "point", "then", "now", "change"),
    [
        ("osm", [60, 25.04], 8.9, 4.45, "started each point at a node"),
        ("oneway", [1], 1, 3, "which way each edge"),
    ],
)
def test_an_earlier_result_opens_and_says_that_its_distances_differ(stored, name, point, then, now, change):
    with pytest.warns(UserWarning, match=f"by an earlier release, which .*{change}"):
        model = load(f"result-v2-{name}")
    assert [model.objective_, model.transform([point])[0, 0]] == pytest.approx([then, now], abs=0.006)


@pytest.mark.filterwarnings("error")
def test_an_earlier_result_whose_distances_stand_says_nothing(stored):
    assert load("result-v2-plain").transform([[1]]) == 1
    Path("plain.csv").write_text("from,to,length\n0,1,2\n")
    with pytest.raises(InputError, match="that file has changed"):
        load("result-v2-plain")
