"""A frame reads as the same table from a file does, in every role, and rows keep their keys on every path."""

import pickle

import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import weber_dask as wd
from weber_dask import InputError, Sites, WeberClustering
from weber_dask._api.demand import open_demand
from weber_dask._api.sites import site_table
from weber_dask._metrics.names import resolve_metric
from weber_dask._progress import redirecting_notes
from weber_dask._readers import shared_reading, table_dataset
from weber_dask._readers.grouping import sort_into_groups

TOWNS = pd.DataFrame(
    {
        "name": ["Helsinki", "Turku", "Tampere", "Oulu"],
        "town_id": [11, 12, 13, 14],
        "lon": [24.94, 22.27, 23.76, 25.47],
        "lat": [60.17, 60.45, 61.50, 65.01],
        "people": [6.0, 2, 3, 1],
        "dc": ["A", "B", None, "A"],
        "region": ["South", "South", "NA", "North"],
    }
)
LIBRARIES = {
    "pandas": lambda frame: frame,
    "pandas with an index": lambda frame: frame.set_index(frame.columns[0]),
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "dask": lambda frame: dd.from_pandas(frame, 2),
}


def column(data, get):
    return np.concatenate([get(block) for block in data.points.blocks()]).tolist()


def texts(data, role):
    return [data.key_texts[role].get(code) for code in column(data, lambda block: block.keys[role])]


def fitted(X, k=1, **arguments):
    return WeberClustering(k, effort=0, random_state=0, **arguments).fit(X)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_frame_is_demand_and_sites_as_its_file_is(library, tmp_path):
    depots = pd.DataFrame({"dc": ["A", "B"], "lon": [25.0, 22.3], "lat": [60.2, 60.5], "capacity": [9, 8]})
    TOWNS.to_csv(tmp_path / "towns.csv", index=False)
    depots.to_csv(tmp_path / "depots.csv", index=False)
    frames = [LIBRARIES[library](own) for own in (TOWNS, depots)]
    tables = []
    for name, (demand, sites) in {
        "a": frames,
        "b": (tmp_path / "towns.csv", tmp_path / "depots.csv"),
    }.items():
        data = pickle.loads(pickle.dumps(wd.read(demand, weight="people")))
        assert (data.columns, data.crs) == (("lat", "lon"), "EPSG:4326")
        fitted(data, 2, fixed_centers=sites).save(tmp_path / name, data, assignments="csv")
        tables.append([pd.read_csv(tmp_path / name / file) for file in ("centers.csv", "assignments.csv")])
    for ours, theirs in zip(*tables, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
    assert tables[0][0].capacity.tolist() == [9, 8]


@pytest.mark.parametrize("path", ["frame", "dask", "csv", "scratch", "shared", "store", "two stores"])
def test_keys_and_factors_follow_their_rows(path, tmp_path, monkeypatch):
    source, options = TOWNS, {"weight": "people", "current": "dc", "breakdown": "region"}
    if path == "dask":
        source = dd.from_pandas(TOWNS, 2)
    elif path != "frame":
        source = [tmp_path / "a.csv", tmp_path / "b.csv"]
        TOWNS[:2].to_csv(source[0], index=False)
        TOWNS[2:].iloc[:, ::-1].to_csv(source[1], index=False)
    if path == "scratch":
        monkeypatch.setattr(table_dataset, "_MEMORY_VALUES", 1)
    if path == "shared":
        monkeypatch.setattr(shared_reading, "LEAST_BYTES", 1)
    if "store" in path:
        parts = [source] if path == "store" else source
        source = [tmp_path / f"{number}.zarr" for number in range(len(parts))]
        for part, store in zip(parts, source, strict=True):
            wd.read(part, **options).ingest(store)
        options = {}
    data = wd.read(source, **options)
    assert data.was_shared == (path == "shared")
    assert (texts(data, "current"), texts(data, "breakdown")) == (
        ["A", "B", None, "A"],
        TOWNS.region.tolist(),
    )
    grown = data.scaled({"region": {"South": 2}}).scaled(10).scaled({"dc": {"A": 0.5}})
    assert column(grown, lambda block: block.weights) == [60, 40, 30, 5]
    assert column(data, lambda block: block.weights) == [6, 2, 3, 1]
    with pytest.raises(InputError, match="'Suoth', which no row has in the column 'region'"):
        fitted(data.scaled({"region": {"Suoth": 2}}))


@pytest.mark.parametrize(("name", "cost"), [("NA", 9), ("B", 1)])
def test_na_names_a_site_if_one_is_called_so(name, cost):
    demand = wd.read({"x": [1.0], "y": [0.0], "dc": ["NA"]}, must="dc")
    sites = {"name": ["A", name, "C"], "x": [0, 10, 50], "y": [0, 0, 0]}
    assert wd.solve(wd.Problem(demand, k=3, fixed=sites), effort=0).value == cost


def test_keys_stay_with_their_rows_in_groups_and_beside_a_matrix(tmp_path):
    minutes = TOWNS[["name"]].assign(A=1.5, B=2.5)
    data = wd.read(TOWNS, must="dc", distances=minutes[::-1])
    assert texts(data, "must") == ["A", "B", None, "A"]
    keys, rows = sort_into_groups(data, [pa.array([1, 0, 1, 1])], str(tmp_path / "rows"))
    assert texts(wd.Dataset(list(rows.each_group())[keys.index(1)]), "must") == ["A", None, "A"]


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        lambda own: pd.DataFrame(own).to_dict("records"),
        lambda own: pd.DataFrame(own).to_records(index=False),
    ],
)
def test_columns_of_mixed_objects_are_read_as_text(make):
    data = wd.read(make({"lat": [60.1, "61.5 N"], "lon": [24, 25], "tags": [[1], "x"]}))
    assert column(data, lambda block: block.points) == [[60.1, 24], [61.5, 25]]


def test_labels_of_a_dask_frame_with_gaps_are_partitioned_like_it():
    frame = dd.from_pandas(TOWNS.assign(lat=[60.17, None, 61.5, 65.01]), 2)
    with pytest.warns(UserWarning, match="Skipped 1 row"):
        assert frame.assign(site=fitted(frame).labels_).compute().site.tolist() == [0, -1, 0, 0]


def test_the_weight_of_skipped_rows_is_known():
    rows = TOWNS.assign(lat=[60.17, None, 61.5, None])
    for weight, expected in (("people", 3), (None, 2), (np.array([1, 20, 1, 5]), 25)):
        with pytest.warns(UserWarning, match="Skipped 2 rows"):
            data = wd.read(rows, weight=weight)
        assert (data.skipped_weight, data.scaled(2).skipped_weight) == (expected, 2 * expected)


def test_numbers_beside_degrees_are_demand_or_features():
    numbers = TOWNS[["lat", "lon", "people"]]
    with pytest.raises(InputError, match=r"sample_weight='people'.*metric='l2'"):
        fitted(numbers)
    assert fitted(numbers, metric="l2").n_features_in_ == 3
    model = WeberClustering(1).fit(numbers, sample_weight="people")
    assert model.cluster_centers_.tolist() == [pytest.approx([60.17, 24.94])]
    assert -model.score(numbers) == pytest.approx(model.objective_)
    assert fitted(TOWNS[["town_id", "lon", "lat"]]).objective_ == fitted(TOWNS).objective_
    assert fitted(pd.DataFrame({"id": [1, 2, 3], "a": [0, 1, 5]})).objective_ == pytest.approx(5)


def test_frames_are_measured_on_the_ground():
    across = pd.DataFrame({"lat": [0.0, 0], "lon": [179.5, -179.5]})
    assert fitted(across).objective_ == pytest.approx(111.195, abs=1e-3)
    mercator = geopandas.GeoDataFrame(
        TOWNS[["name"]], geometry=geopandas.points_from_xy(TOWNS.lon, TOWNS.lat), crs=4326
    )
    with pytest.warns(UserWarning, match="distorts distance"):
        assert fitted(mercator.to_crs(3857)).objective_ == pytest.approx(fitted(TOWNS).objective_)


def test_sites_with_the_longitude_first_are_refused():
    with pytest.raises(InputError, match=r"swapped.*\(latitude, longitude\)"):
        fitted(TOWNS, 2, fixed_centers=[[25.0, 60.2]])
    with pytest.raises(InputError, match="swapped"):
        fitted(TOWNS, 2, fixed_centers=pd.DataFrame({"lat": [25.0], "lon": [60.2]}))
    assert fitted(wd.read(TOWNS, crs="EPSG:4326"), 2, fixed_centers=[[25.0, 60.2]]).n_clusters_ == 2
    assert fitted(TOWNS, 2, fixed_centers=[[52.5, 13.4]]).n_clusters_ == 2


@pytest.mark.parametrize(
    ("headings", "way"),
    [(["X", "Y"], "'great_circle'. To"), (["foo", "bar"], r"columns=\['bar', 'foo'\]")],
)
def test_degrees_on_land_under_other_headings_stop_the_fit(headings, way):
    frame = TOWNS[["name", "lon", "lat"]].set_axis(["name", *headings], axis=1)
    with pytest.raises(InputError, match=f"may be latitude and longitude.*{way}.*metric='l2'"):
        fitted(frame)
    if headings == ["X", "Y"]:
        assert fitted(frame, metric="great_circle").objective_ == fitted(TOWNS).objective_


@pytest.mark.parametrize("side", [1, 10, 20, 30, 50, 100])
def test_made_up_points_on_a_plane_are_not_taken_for_degrees(side):
    for seed in range(10):
        points = np.random.default_rng(seed).random((20 + 20 * seed, 2)) * side
        assert open_demand(pd.DataFrame(points, columns=["x", "y"]), "auto").crs is None


def test_radians_are_refused_unless_they_are_said_to_be_degrees():
    radians = TOWNS.assign(lat=np.radians(TOWNS.lat), lon=np.radians(TOWNS.lon))
    with pytest.raises(InputError, match="look like radians"):
        wd.read(radians)
    with pytest.raises(InputError, match="look like radians"):
        fitted(radians[["lat", "lon"]].to_numpy(), metric="great_circle")
    assert wd.read(radians, crs="EPSG:4326").n_rows == 4


PLOTS = pd.DataFrame(
    {
        "name": ["S", "L", "T"],
        "plot": ["Dallas", "Dallas", ""],
        "x": 0,
        "y": [0, 0, 1],
        "Capacity (pallets)": [30, 60, 9],
        "Min Load": 5,
        "cost_usd": 7,
        "handling_per_pallet": 3,
        "closing_cost": 50,
        "investment": 9,
        "price": 2,
    }
)


def sites_of(role, value, demand=None, **arguments):
    data, notes = (
        wd.read({"x": [1], "y": [2], "pallets": [3]} if demand is None else demand, weight="pallets"),
        [],
    )
    with redirecting_notes(notes.append):
        return site_table(role, value, resolve_metric("l2", 2), data, **arguments), " ".join(notes)


@pytest.mark.parametrize(
    ("role", "in_money", "stated"),
    [
        ("candidates", False, "capacity min_load plot"),
        ("candidates", True, "capacity min_load plot cost handling investment"),
        ("closable_centers", True, "capacity min_load plot cost handling closing_cost"),
        ("suppliers", True, "capacity cost price"),
        ("competitors", True, ""),
    ],
)
def test_the_headings_that_count_in_each_role(role, in_money, stated):
    table, notes = sites_of(role, PLOTS, in_money=in_money)
    assert table.stated == set(stated.split())
    assert ("these columns count for each site" in notes) == bool(table.stated)
    if "plot" in stated:
        first, second, third = table.column("plot")
        assert (first == second > 0, third, table.capacity.tolist()) == (True, -1, [30, 60, 9])


@pytest.mark.parametrize(
    ("heading", "attribute"),
    [
        ("Fixed Cost ($/yr)", "cost"),
        ("Annual Cost", "cost"),
        ("Rent per year (EUR)", "cost"),
        ("Max Capacity", "capacity"),
        ("Capacity (units)", "capacity"),
        ("Capacity [t]", "capacity"),
        ("Capacity (sq ft)", None),
        ("Handling (€/t)", "handling"),
        ("Capex", "investment"),
        ("Handling Cost per Unit", "handling"),
        ("Cost per pallet", None),
        ("Transport cost", None),
    ],
)
@pytest.mark.filterwarnings("ignore:The column .* is not used")
def test_headings_as_analysts_write_them(heading, attribute):
    table, _ = sites_of("candidates", PLOTS[["x", "y"]].assign(**{heading: 7}), in_money=True)
    assert table.stated == {attribute} - {None}


def test_advice_names_the_attribute_that_a_heading_suggests():
    _, notes = sites_of("candidates", PLOTS[["x", "y", "closing_cost"]].assign(**{"cost per unit": 2}))
    assert "'cost per unit'" in notes and "each site's handling" in notes and "closing_cost" not in notes


def test_a_first_column_of_different_whole_numbers_names_the_sites():
    table, _ = sites_of(
        "candidates", pd.DataFrame({"Lager": [101, 102], "x": 0, "y": [1, 2], "floors": [1, 2]})
    )
    assert table.names == {"Lager": ["101", "102"]}


@pytest.mark.skipif(pd.__version__ < "3", reason="Earlier releases of pandas do not copy on write.")
def test_a_later_change_to_a_frame_does_not_reach_the_assignments():
    frame = TOWNS.copy()
    plan = wd.solve(wd.Problem(wd.read(frame, weight="people"), k=1), effort=0)
    frame.loc[:, "people"] = 1.0
    assert plan.assignments["people"].to_pylist() == [6, 2, 3, 1]


def test_a_series_of_vectors_is_a_table_of_one_column():
    vectors = np.random.default_rng(0).random((9, 4))
    assert fitted(pd.Series(list(vectors), name="vector")).objective_ == fitted(vectors).objective_


def test_a_heading_can_be_turned_off_or_exchanged():
    table, _ = sites_of("candidates", Sites(PLOTS, capacity="investment", plot="none", min_load="none"))
    assert (table.stated, table.capacity.tolist()) == ({"capacity"}, [9, 9, 9])
    with pytest.warns(UserWarning, match="'capacity_sqft'.* is not used"):
        assert not sites_of("candidates", PLOTS[["x", "y"]].assign(capacity_sqft=9000))[0].stated


def test_the_demand_lends_only_the_columns_that_are_named(tmp_path):
    PLOTS.assign(pallets=1).to_csv(path := tmp_path / "both.csv", index=False)
    table, _ = sites_of("candidates", path, path, in_money=True)
    assert (table.stated, table.names) == (set(), {})
    table, _ = sites_of("candidates", Sites(path, cost="price", names="name"), path)
    assert (table.stated, table.names) == ({"cost"}, {"name": ["S", "L", "T"]})


def test_suppliers_need_no_coordinates():
    table, _ = sites_of("suppliers", pd.DataFrame({"plant": ["P"], "capacity": [5]}))
    assert np.isnan(table.places).all() and (table.names, table.capacity.tolist()) == ({"plant": ["P"]}, [5])


def test_a_whole_study_in_one_workbook(tmp_path):
    minutes = pd.DataFrame(
        {"name": TOWNS.name, "A": [5.5, 90, 80, 300], "B": [95.5, 4, 70, 350], "C": [1.5, 1, 1, 1]}
    )
    with pd.ExcelWriter(book := tmp_path / "study.xlsx") as writer:
        pd.DataFrame({"Read me": ["Made in 2024"]}).to_excel(writer, sheet_name="Notes", index=False)
        minutes.to_excel(writer, sheet_name="Drive times", index=False, startrow=2)
        pd.DataFrame({"dc": ["A", "B"]}).to_excel(writer, sheet_name="Plots", index=False)
        TOWNS[["name", "people"]].to_excel(writer, sheet_name="Sheet4", index=False)
        (minutes.set_index("name") * 2).to_excel(writer, sheet_name="Km")
    expected = (TOWNS.people @ minutes[["A", "B"]]).min()
    for sheet, factor in (("", 1), (":km", 2)):
        data = wd.read(book, weight="people", distances=f"{book}{sheet}")
        assert fitted(data, candidates=book).objective_ == pytest.approx(factor * expected)
