"""Tables of distances and of costs, in the shapes that people have them, give the plain table's numbers."""

import json

import numpy as np
import pandas as pd
import pytest

from weber_dask import Coverage, InputError, Problem, WeberClustering, read, solve
from weber_dask._readers.matrices.lanes import read_lanes

TOWNS, DEPOTS = ["Ashby", "Brill", "Cole", "Dray", "Eyam", "Firle"], ["North", "South", "East"]
MINUTES = np.random.default_rng(0).integers(50, 600, (6, 3)) / 10
DEMAND = pd.DataFrame({"town": TOWNS, "people": [20, 20, 73, 49, 57, 58]})
WIDE = pd.DataFrame(MINUTES, pd.Index(TOWNS, name="town"), DEPOTS)
PLACES = np.random.default_rng(1).random((6, 2)) * 50
SQUARE = np.linalg.norm(PLACES[:, None] - PLACES, axis=2).round(1)


def long_of(wide, heading="minutes"):
    return wide.rename_axis(index="town", columns="depot").stack().dropna().rename(heading).reset_index()


def matrix_of(data, sites=DEPOTS):
    """The distances as the metric gives them, with a column for each of `sites`."""
    metric, [block] = data.metric._bind(data.n_columns, None), data.points.blocks()
    assert sorted(data.metric.site_ids) == sorted(sites)
    columns = np.array([[data.metric.site_ids.index(site)] for site in sites], float)
    table = metric.table(metric.embed(block.points), columns)
    return table if block.skipped is None else table[~block.skipped]


@pytest.fixture(params=["frame", "csv"])
def beside(request, tmp_path):
    def beside(table, demand=DEMAND, **options):
        if request.param == "csv":
            table.to_csv(path := tmp_path / "distances.csv", index=table.index.name is not None)
            table = path
        return read(demand, weight="people", distances=table, **options)

    return beside


def clock(minutes):
    return f"{int(minutes // 60)}:{int(minutes % 60):02}:{round(minutes % 1 * 60):02}"


SHAPES = {
    "wide": WIDE[::-1],
    "long": long_of(WIDE),
    "sites in rows": WIDE.T.rename_axis("warehouse"),
    "sites in rows, with their rent": WIDE.T.rename_axis("warehouse").assign(rent=[5, 6, 7]),
    "more origins": pd.concat([WIDE, WIDE.set_axis([f"Other {n}" for n in range(6)]).rename_axis("town")]),
    "a code": WIDE.assign(region_code=[7, 21, 7, 14, 21, 21]),
    "a population": WIDE.assign(**{"Population 2020": [700, 210, 70, 1400, 213, 21]}),
    "wide with a mean": pd.concat([WIDE, WIDE.mean().to_frame("Average").T]).rename_axis("town"),
    "long with a total": pd.concat(
        [long_of(WIDE), pd.DataFrame({"town": ["Total"], "minutes": [683.4]})], ignore_index=True
    ),
    "long with subtotals": long_of(WIDE.assign(Total=WIDE.sum(axis=1))),
    "a site in capitals": long_of(WIDE)
    .replace({"depot": {"North": "NORTH."}})
    .where(lambda rows: rows.town == "Cole", long_of(WIDE)),
    "long with money too": long_of(WIDE).assign(cost_usd=3.5),
    "long clocks": long_of(WIDE.map(clock), "drive_time"),
    "wide clocks": WIDE.map(clock),
    "time deltas": WIDE.map(lambda minutes: pd.Timedelta(minutes=minutes)),
    "words": long_of(WIDE.map(lambda minutes: f"{minutes} mins"), "duration"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_distances(beside, shape):
    np.testing.assert_allclose(matrix_of(beside(SHAPES[shape])), MINUTES)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("ids", [TOWNS, list("123456")])
@pytest.mark.parametrize(
    "kept", [np.tri(6), np.tri(6, k=-1).T, 1 - np.eye(6)], ids=["lower", "upper", "no diagonal"]
)
def test_what_a_square_table_leaves_out_is_filled_in(beside, kept, ids, is_long):
    wide = pd.DataFrame(np.where(kept, SQUARE, np.nan), pd.Index(ids, name="town"), ids)
    data = beside(long_of(wide, "km") if is_long else wide, DEMAND.assign(town=ids))
    np.testing.assert_array_equal(matrix_of(data, ids), SQUARE)


def test_a_half_of_zeros_is_no_distance(beside):
    wide = pd.DataFrame(np.tril(SQUARE), pd.Index(TOWNS, name="town"), TOWNS)
    np.testing.assert_array_equal(matrix_of(beside(wide), TOWNS), SQUARE)


def test_numbered_depots_are_not_the_customers_with_their_numbers(beside):
    ids, lanes = list("123456"), np.where(np.eye(6, 3) + np.eye(6, 3, -1), np.nan, MINUTES)
    data = beside(long_of(pd.DataFrame(lanes, ids, ids[:3])), DEMAND.assign(town=ids))
    np.testing.assert_array_equal(matrix_of(data, ids[:3]), np.nan_to_num(lanes, nan=np.inf))


@pytest.mark.parametrize(
    ("value", "is_no_way"),
    [
        (4294967.295, True),
        (2147483647, True),
        (35791394.1, True),
        (9999, True),
        (1e9, True),
        (3.4e38, True),
        (7213.5, False),
        (100, False),
    ],
)
def test_a_routers_number_for_no_way(beside, value, is_no_way):
    wide = WIDE.copy()
    wide.iloc[2, 1] = value
    assert matrix_of(beside(wide))[2, 1] == (np.inf if is_no_way else value)


def test_a_column_that_may_be_no_site_opens_only_if_it_is_listed(beside):
    data = beside(WIDE.assign(floors=[1, 2, 3, 4, 5, 2]))
    with pytest.raises(InputError, match=r"'floors' may describe the points.*candidates"):
        WeberClustering(1, metric="auto").fit(data)
    model = WeberClustering(1, metric="auto", candidates=pd.DataFrame({"depot": DEPOTS})).fit(data)
    assert model.objective_ == pytest.approx((DEMAND.people @ MINUTES).min())


@pytest.mark.parametrize("headings", [("dc", "usd_per_pallet"), ("via", "figure"), ("dc", "cost")])
def test_one_lane_for_each_point_is_a_long_table(beside, headings):
    lanes = pd.DataFrame({"town": TOWNS, headings[0]: list("AABBAB"), headings[1]: [5, 8, 6, 7, 1, 2]})
    assert matrix_of(beside(lanes), ["A", "B"]).min(axis=1).tolist() == [5, 8, 6, 7, 1, 2]


def test_a_long_table_may_carry_the_demand(tmp_path):
    rows = long_of(WIDE).merge(DEMAND)
    rows.to_csv(path := tmp_path / "all.csv", index=False)
    data = read(path, weight="people", distances=path)
    np.testing.assert_array_equal(matrix_of(data), MINUTES)
    WeberClustering(1, metric="auto").fit(data).save(tmp_path / "out", data)
    assert pd.read_csv(tmp_path / "out/assignments.csv")[["town", "people"]].equals(DEMAND)
    rows.assign(people=range(18)).to_csv(path, index=False)
    with pytest.raises(InputError, match="line 3: 'people' must be the same in every row of 'Ashby'"):
        read(path, weight="people", distances=path)


def test_the_demands_own_total_is_skipped(beside):
    with pytest.warns(UserWarning, match="Skipped the totals"):
        data = beside(WIDE, pd.concat([DEMAND, pd.DataFrame({"town": ["Total"], "people": [277]})]))
    assert (data.n_skipped, data.skipped_weight) == (1, 0)
    np.testing.assert_array_equal(matrix_of(data), MINUTES)


def test_a_labelled_frame_is_a_matrix():
    model = WeberClustering(1, metric="precomputed").fit(
        WIDE, sample_weight=DEMAND.set_index("town").people[::-1]
    )
    costs = DEMAND.people @ MINUTES
    assert (model.objective_, model.sites_["site_id"].to_pylist()) == (
        pytest.approx(costs.min()),
        [DEPOTS[costs.argmin()]],
    )


@pytest.mark.parametrize(
    "table", [WIDE[::-1], long_of(WIDE, "usd_per_pallet").assign(km=1.5), WIDE.T.rename_axis("dc")]
)
def test_lanes_are_found_by_the_ids_of_rows_and_sites(table):
    demand = read(pd.DataFrame({"x": range(4), "y": 0, "zone": ["Cole", "Nowhere", "Ashby", "Cole"]}))
    sites = {"dc": ["East", "", "", "Unpriced"], "plot": ["", "North", "North", ""]}
    expected = np.full((4, 4), np.nan)
    expected[np.ix_([0, 2, 3], range(3))] = MINUTES[np.ix_([2, 0, 2], [2, 0, 0])]
    np.testing.assert_array_equal(read_lanes(table, "lane_costs", demand, sites, 4).dense(slice(4)), expected)
    lanes = read_lanes(table, "inbound", demand, sites, 4, {"plant": ["Cole", "Ashby"]}, 2)
    np.testing.assert_array_equal(lanes.dense(slice(2)), expected[[0, 2]])


def test_lanes_in_an_array_go_by_position_and_misspelt_ids_are_refused():
    np.testing.assert_array_equal(
        read_lanes(MINUTES, "lane_costs", read(PLACES), {}, 3).dense(slice(6)), MINUTES
    )
    demand = read(DEMAND.assign(x=1, y=2))
    with pytest.raises(InputError, match="'North', which the table of sites lacks: it has 'NORTH'"):
        read_lanes(WIDE, "lane_costs", demand, {"dc": ["NORTH", "East"]}, 2)


def test_an_infinite_cost_bars_its_lane_and_accents_join_in_any_form():
    lanes = pd.DataFrame(
        {"town": ["Ko\u0308ln", "Ulm"], "A": ["inf", "2"], "B": [None, 99999.0], "C": [1.5, 3]}
    )
    demand = read({"town": ["K\xf6ln", "Ulm"], "x": [0, 1]})
    found = read_lanes(lanes, "lane_costs", demand, {"dc": list("ABC")}, 3).dense(slice(2))
    np.testing.assert_array_equal(found, [[np.inf, np.nan, 1.5], [2, np.inf, 3]])


def answers():
    rows = [[None if (i, j) == (0, 0) else MINUTES[i, j] for j in range(3)] for i in range(6)]
    yield {"code": "Ok", "destinations": [{"name": ""}] * 3, "distances": [[1] * 3] * 6, "durations": rows}
    yield {"sources_to_targets": [[{"distance": 1, "time": cell} for cell in row] for row in rows]}
    yield {"sources_to_targets": {"durations": rows}, "units": "kilometers"}
    elements = [
        [{"status": "OK", "duration": {"value": cell}} if cell else {} for cell in row] for row in rows
    ]
    yield {"destination_addresses": DEPOTS, "rows": [{"elements": row} for row in elements]}


@pytest.mark.parametrize("answer", list(answers()), ids=["OSRM", "Valhalla", "concise Valhalla", "Google"])
def test_a_routers_answer_goes_by_position(tmp_path, answer):
    (path := tmp_path / "table.json").write_text(json.dumps(answer))
    data, expected = read(DEMAND, weight="people", distances=path), MINUTES.copy()
    expected[0, 0] = np.inf
    model = WeberClustering(3, metric="auto", fixed_centers=pd.DataFrame({"name": DEPOTS})).fit(data)
    np.testing.assert_array_equal(model.transform(data), expected)
    assert model.sites_["name"].to_pylist() == DEPOTS
    assert data.metric.unit_name == "s"


@pytest.mark.parametrize(
    ("answer", "unit"),
    [
        ({"distances": [[5, 9]]}, "m"),
        ({"distances": [[5, 9]], "metadata": {"query": {"units": "mi"}}}, "mi"),
        ({"sources_to_targets": {"distances": [[5, 9]]}}, "km"),
        ({"sources_to_targets": {"distances": [[5, 9]]}, "units": "miles"}, "mi"),
    ],
)
def test_a_routers_distances_have_its_unit(tmp_path, answer, unit):
    (path := tmp_path / "table.json").write_text(json.dumps(answer))
    assert read({"town": ["A"]}, distances=path).metric.unit_name == unit


def test_a_radius_in_minutes_goes_with_a_routers_seconds(tmp_path):
    (path := tmp_path / "table.json").write_text('{"durations": [[1700, 10], [1700, 1900]]}')
    demand = read({"town": ["A", "B"]}, distances=path)
    plan = solve(Problem(demand, k=1, objective=Coverage(radius="30min")))
    assert (plan.sites["site_id"].to_pylist(), plan.covered) == (["0"], 1)


@pytest.mark.parametrize(
    ("demand", "distances", "candidates", "k", "cost"),
    [
        ("towns.csv", "no-diagonal.csv", None, 3, 2220.2),
        ("towns.csv", "triangle.csv", None, 2, 3307.9),
        ("towns.csv", "attribute-as-site.csv", None, 2, 3921.1),
        ("towns.csv", "sites-in-rows.csv", None, 2, 3921.1),
        ("towns.csv", "long-total.csv", None, 2, 3921.1),
        ("towns.csv", "clock-times.csv", None, 2, 3921.1),
        ("towns.csv", "router-json.json", None, 2, 3921.1),
        ("towns.csv", "sheet-second-matrix.xlsx:Minutes", None, 2, 3921.1),
        ("demand-in-long.csv", "demand-in-long.csv", None, 2, 3921.1),
        ("sheet-distances.xlsx", "sheet-distances.xlsx", None, 1, 5746.4),
        ("sheet-sites.xlsx", None, "sheet-sites.xlsx:Depots", 2, 14165.16),
    ],
)
def test_samples_that_were_misread_or_refused(
    repository, monkeypatch, demand, distances, candidates, k, cost
):
    monkeypatch.chdir(repository / "tests/samples/pairs")
    model = WeberClustering(k, candidates=candidates).fit(read(demand, weight="people", distances=distances))
    assert model.objective_ == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("headings", "sites"),
    [
        (["Long Beach", "Miles City", "Reno"], 3),
        (["Depot 1", "Km 14", "Time Square"], 3),
        (["Hub", "Site", "Time Square"], 3),
        (["Long Beach", "Reno", "Min"], 2),
        (["Depot A", "Depot B", "Nearest km"], 2),
    ],
)
def test_a_word_of_distance_in_a_heading_does_not_make_a_wide_table_long(headings, sites):
    rows = [["Aue", 5, 50, 5], ["Bor", 8, 40, 8], ["Cel", 45, 6, 6], ["Dux", 60, 7, 7]]
    wide = pd.DataFrame(rows, columns=["town", *headings])
    assert read(wide[["town"]], distances=wide).metric.site_ids == tuple(headings[:sites])


@pytest.mark.parametrize("headings", [["Lager", "km"], ["depot_id", "haul miles"]])
def test_one_lane_for_each_point_to_numbered_sites(headings):
    long = pd.DataFrame([["Aue", 101, 5], ["Bor", 102, 8], ["Cel", 101, 4]], columns=["town", *headings])
    assert read(long[["town"]], distances=long).metric.site_ids == ("101", "102")


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["5.5 km", "850 m", "1,200.5 km"], [5.5, 0.85, 1200.5], "km"),
        (["2 mi", "528 ft", "1 mile"], [2, 0.1, 1], "mi"),
        (["PT5M", "PT1H30M", "PT90S"], [5, 90, 1.5], "min"),
    ],
)
def test_cells_with_a_unit_and_a_pair_that_is_repeated(cells, values, unit):
    long = pd.DataFrame({"town": "Aue", "depot": list("ABCA"), "way": [*cells, cells[0]]})
    data = read({"town": ["Aue"]}, distances=long)
    assert (next(data.points.blocks()).points[0].tolist(), data.metric.unit_name) == (
        pytest.approx(values),
        unit,
    )


def test_a_site_without_lanes_beside_lanes_to_no_site_is_probably_misspelt():
    demand, lanes = (
        read({"town": ["Ulm"], "x": [0]}),
        pd.DataFrame({"town": ["Ulm"], "A": [1.5], "Bee": [2.5]}),
    )
    with pytest.warns(UserWarning, match="lanes to 'Bee'.* and none to 'B'"):
        read_lanes(lanes, "lane_costs", demand, {"dc": ["A", "B"]}, 2)
