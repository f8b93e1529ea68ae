"""The command with a matrix of distances."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

from weber_dask import InputError, WeberClustering, load, read

IDS, SITES = [f"{n:03}" for n in range(12)], ["07", "A", "B", "C", "D", "E"]
TABLE = np.random.default_rng(0).integers(1, 60, (12, 6)).astype(float)
WEIGHTS = np.arange(1, 13)
FIT = "fit towns.csv --weight people --effort 0 --distances"


def optimum(k, table=TABLE, weights=WEIGHTS, among=range(6)):
    return min((weights * table[:, list(sites)].min(axis=1)).sum() for sites in combinations(among, k))


def pairs(table=TABLE):
    return [(SITES[j], IDS[i], table[i, j]) for j, i in np.argwhere(np.inf > table.T)[::-1]]


@pytest.fixture(autouse=True)
def files(write_rows):
    write_rows("towns.csv", "code,people", zip(IDS, WEIGHTS, strict=True))
    write_rows("wide.csv", "town," + ",".join(SITES), [(IDS[i], *TABLE[i]) for i in reversed(range(12))])
    write_rows("long.csv", "depot,town,minutes", pairs())
    np.save("table.npy", TABLE)
    zarr.save_array("table.zarr", TABLE.astype(np.float32))


@pytest.mark.parametrize("matrix", ["wide.csv", "long.csv", "table.npy", "table.zarr"])
def test_every_form_gives_the_optimum(weber, matrix):
    out = weber(f"{FIT} {matrix} -k 1")
    best = int((WEIGHTS @ TABLE).argmin())
    assert out.summary["objective"] == optimum(1)
    assert out.rows()[0]["site_id"] == (SITES[best] if matrix.endswith("csv") else str(best))
    assert out.numbers("distance", "assignments.csv") == TABLE[:, best].tolist()
    assert [row["code"] for row in out.rows("assignments.csv")] == IDS
    assert ("minutes" in out.stdout) == (matrix == "long.csv")
    assert "Columns" not in out.stdout and f" {out.rows()[0]['column']}      12  100.0%" in out.stdout


@pytest.mark.parametrize("matrix", ["wide.csv", "table.zarr"])
def test_a_matrix_may_be_the_input_itself(weber, matrix):
    out = weber(f"fit {matrix} --metric precomputed -k 2")
    assert out.summary["objective"] == optimum(2, weights=1)
    assert load("out").score(TABLE) == -optimum(2, weights=1)


def test_a_table_that_is_cut_off_stays_sparse(weber, write_rows):
    near = np.where(np.argsort(np.argsort(TABLE)) < 2, TABLE, np.inf)
    near[4] = np.inf
    write_rows("long.csv", "depot,town,minutes", pairs(near))
    assert read("towns.csv", distances="long.csv").n_columns == 4
    assert "every site: '004'" in weber.refuses(f"{FIT} long.csv -k 3 --out out")
    out = weber(f"{FIT} long.csv -k 3 --outlier-distance 1h --within 20 --effort 0")
    assert out.summary["objective"] == optimum(3, np.minimum(near, 60))
    assert out.labels[4] == -1 and out.numbers("distance", "assignments.csv")[4] == np.inf
    assert out.summary["service"]["within"][0]["share"] < 1 - WEIGHTS[4] / WEIGHTS.sum() + 1e-12


def test_coverage_may_leave_points_out_of_reach(weber, write_rows):
    write_rows(
        "long.csv", "depot,town,minutes", pairs(np.where(TABLE.min(axis=1)[:, None] >= TABLE, TABLE, np.inf))
    )
    write_rows("open.csv", "store", ["A"])
    out = weber(f"{FIT} long.csv -k 2 --fixed open.csv --objective coverage --radius 1h")
    assert out.summary["objective"] == WEIGHTS[out.labels < 0].sum() > 0


def test_site_files_are_joined_by_their_ids(weber, write_rows):
    write_rows("open.csv", "rent,store", [(5, "07")])
    write_rows("sites.csv", "number,store,rent", [(1, "E", 0), (2, "A", 900), (3, "C", 10)])
    out = weber(f"{FIT} long.csv --fixed open.csv --candidates sites.csv --site-cost rent")
    choices = [(0, *more) for size in range(4) for more in combinations([1, 3, 5], size)]
    rents = np.array([5, 900, 0, 10, 0, 0])
    best = min(choices, key=lambda own: WEIGHTS @ TABLE[:, own].min(axis=1) + rents[list(own)].sum())
    assert {row["site_id"] for row in out.rows()} == {SITES[site] for site in best}


def test_assign_finds_the_sites_of_a_result_in_another_table(weber):
    fitted = weber("sweep towns.csv --weight people --distances long.csv -k 1..2 --out swept")
    assert [row["objective"] for row in fitted.summary["by_k"]] == [optimum(1), optimum(2)]
    for number, centers in enumerate(["swept/k=2", "swept/k=2/centers.csv"]):
        out = weber(
            f"assign towns.csv --weight people --distances wide.csv --centers {centers} --out {number}"
        )
        assert out.summary["objective"] == optimum(2)
    assert "--distances" in weber.refuses("assign towns.csv --centers swept/k=2 --out none")


def test_a_point_without_coordinates_is_still_served(weber, write_rows):
    rows = [(IDS[i], WEIGHTS[i], *((50 + i, 8) if i else ("", ""))) for i in range(12)]
    write_rows("towns.csv", "code,people,lat,lon", rows)
    assert weber(f"{FIT} wide.csv -k 1").summary["objective"] == optimum(1)


def test_python_reads_the_same_tables():
    data = read("towns.csv", weight="people", distances="long.csv")
    model = WeberClustering(2, metric="precomputed").fit(data)
    assert -model.score(data) == model.objective_ == optimum(2)
    with pytest.raises(InputError, match="not laid out as"):
        model.predict("wide.csv")
    with pytest.raises(InputError, match="cannot go with metric='l2'"):
        WeberClustering(2, metric="l2").fit(data)


@pytest.mark.parametrize(
    ("form", "numbers"),
    [
        ("FULL_MATRIX", "9999 1 5 6 1 9999 2 7 5 2 9999 3 6 7 3 9999"),
        ("UPPER_ROW", "1 5 6\n2 7\n3"),
        ("LOWER_DIAG_ROW", "0 1 0 5 2\n0 6 7 3 0"),
        ("UPPER_COL", "1 5 2 6 7 3"),
    ],
)
def test_explicit_tsplib(weber, form, numbers):
    head = f"DIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {form}\n"
    Path("four.tsp").write_text(f"{head}EDGE_WEIGHT_SECTION\n{numbers}\nEOF\n")
    data = read("four.tsp")
    model = WeberClustering(4, metric="auto", fixed_centers=range(4)).fit(data)
    assert np.asarray(model.transform(data)).tolist() == [
        [0, 1, 5, 6],
        [1, 0, 2, 7],
        [5, 2, 0, 3],
        [6, 7, 3, 0],
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("long.csv", "A,003", "A,3", "long.csv has the id '3', which towns.csv lacks"),
        ("long.csv", "A,003", "B,003", "more than one distance from '003' to 'B'"),
        ("long.csv", "A,003,", "A,003,-", "is a negative distance"),
        ("wide.csv", "003,", "004,", "repeats the id '004'"),
        ("wide.csv", ",B,", ",A,", "more than one column for 'A'"),
        ("towns.csv", "003,", "004,", "more than one row with the id '004'"),
        ("towns.csv", "003,", "999,1\n003,", "towns.csv has the id '999', which wide.csv lacks"),
        ("sites.csv", "B", "Z", "sites.csv has the id 'Z', which no distance leads to"),
        ("sites.csv", "B", "A", "sites.csv repeats the id 'A'"),
    ],
)
def test_refusals_name_the_id(weber, write_rows, name, old, new, message):
    write_rows("sites.csv", "store", ["A", "B", "C"])
    Path(name).write_text(Path(name).read_text().replace(old, new))
    matrix = "long.csv" if name == "long.csv" else "wide.csv"
    assert message in weber.refuses(f"{FIT} {matrix} --candidates sites.csv -k 2 --out out")


def test_san_francisco(weber, shared_data):
    folder = shared_data / "siting" / "san_francisco"
    files = (
        folder / "tracts.csv",
        "--distances",
        folder / "road_metres.csv",
        "--candidates",
        folder / "stores.csv",
    )
    out = weber("fit --weight POP2000 -k 4", *files)
    assert out.summary["objective"] == pytest.approx(2848268129.7145104, rel=1e-12)
    assert all(37 < latitude < 38 for latitude in out.numbers("lat")) and max(out.numbers("long")) < -122
    assert "plot map earth" in (out.folder / "report.html").read_text()


def test_warehouses(weber, shared_data):
    table, sites = (
        shared_data / "siting" / "warehouses" / f"cap71{end}" for end in (".csv.gz", "-sites.csv")
    )
    out = weber("fit --site-cost cost", table, "--distances", table, "--candidates", sites)
    assert out.summary["penalized_objective"] == pytest.approx(932615.75)


@pytest.mark.parametrize(
    ("corner", "sites"),
    [
        ("town", "80331,01067,10115,5,4,3"),
        ("", "1,2,3,4,5,6"),
        ("from", "0,1,2,3,4,5"),
        ("id", "1,2,3,4,4a,5"),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_sites_may_be_numbered_in_the_header(weber, corner, sites, suffix):
    frame = pd.DataFrame(TABLE.astype(int), pd.Index(IDS, name=corner), sites.split(","))
    (frame.to_csv if suffix == "csv" else frame.to_excel)(name := f"pivot.{suffix}")
    out = weber(f"{FIT} {name} -k 1")
    assert out.summary["objective"] == optimum(1)
    assert out.rows()[0]["site_id"] == sites.split(",")[(WEIGHTS @ TABLE).argmin()]
    assert read(name, distances=name).n_rows == 12


def test_a_matrix_without_a_header_keeps_its_first_row(weber):
    pd.DataFrame(TABLE.astype(int), [f"id_{text}" for text in IDS]).to_csv("bare.csv", header=False)
    assert read("bare.csv", distances="bare.csv").n_rows == 12


@pytest.mark.parametrize("index", ["", "OBJECTID"])
def test_an_index_or_a_summary_is_no_site(weber, index):
    frame = pd.DataFrame(TABLE + 0.5, columns=SITES).assign(town=IDS, Min=TABLE.min(axis=1))
    frame.assign(F=["closed"] * 11 + ["90"]).to_csv("wide.csv", index_label=index)
    out = weber(f"{FIT} wide.csv -k 2")
    assert out.summary["objective"] == optimum(2, TABLE + 0.5)
    assert "most cells of 'F' are text" in out.stderr


def test_the_rank_of_a_site_is_not_its_id(weber, write_rows):
    ranks = TABLE.argsort().argsort() + 1
    rows = [(IDS[i], ranks[i, j], j + 1, TABLE[i, j]) for i, j in np.ndindex(TABLE.shape)]
    write_rows("od.csv", "OriginID,DestinationRank,DestinationID,Total_Length", rows)
    assert weber(f"{FIT} od.csv -k 1").summary["objective"] == optimum(1)


@pytest.mark.parametrize(
    ("heading", "unit"), [("min_dist_km", "km"), ("dist_m", "m"), ("cost per km", None), ("time_m", None)]
)
def test_the_unit_in_a_heading(weber, write_rows, heading, unit):
    write_rows("long.csv", f"depot,town,{heading}", pairs())
    assert weber(f"{FIT} long.csv -k 1").summary["unit"] == unit


def test_ids_that_look_alike_are_named_in_the_encoding_given(weber):
    Path("long.csv").write_bytes("depot,town,km\nЮг,000,1\nюг,000,1\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="nearly alike, and count as different: 'Юг', 'юг'"):
        read("towns.csv", distances="long.csv", encoding="cp1251")


def test_groups_may_have_sites_out_of_reach(weber, write_rows):
    near = np.where(np.eye(12, 6, dtype=bool), np.inf, TABLE)
    write_rows("long.csv", "depot,town,minutes", pairs(near))
    write_rows("towns.csv", "code,people,zone", zip(IDS, WEIGHTS, ["north", "North"] * 6, strict=True))
    out = weber(f"{FIT} long.csv -k 2 --by zone")
    assert out.summary["objective"] == sum(optimum(2, near[at::2], WEIGHTS[at::2]) for at in (0, 1))
    assert "nearly alike, and each is a group" in out.stderr


def test_a_site_with_an_empty_cost_gets_a_warning(weber, write_rows):
    write_rows("sites.csv", "depot,rent", [("A", 5), ("B", "")])
    assert (
        "'rent' is empty for 1 site"
        in weber(f"{FIT} long.csv --candidates sites.csv --site-cost rent").stderr
    )


def test_row_numbers_are_not_taken_for_ids_that_run_from_one(weber, write_rows):
    zones = np.arange(12, 0, -1)
    write_rows("towns.csv", "OBJECTID,zone,people", zip(range(1, 13), zones, WEIGHTS, strict=True))
    rows = [(1 + 6 * i + j, zones[i], j + 1, TABLE[i, j]) for i, j in np.ndindex(TABLE.shape)]
    write_rows("long.csv", "OBJECTID,origin,depot,km", rows)
    assert "'OBJECTID', 'zone' may each hold the ids" in weber.refuses(f"{FIT} long.csv -k 1 --out out")
    assert weber(f"{FIT} long.csv -k 1 --id zone --out named").summary["objective"] == optimum(1)
    write_rows("long.csv", "OBJECTID,zone,depot,km", rows)
    assert weber(f"{FIT} long.csv -k 1").summary["objective"] == optimum(1)
    write_rows("sites.csv", "OBJECTID,depot", [(1, 4), (2, 5), (3, 6)])
    line = f"{FIT} long.csv -k 1 --candidates sites.csv --out among"
    assert "Name one with --site-id" in weber.refuses(line)
    assert weber(f"{line} --site-id depot").summary["objective"] == optimum(1, among=[3, 4, 5])


@pytest.mark.parametrize("name", ["square.csv", "square.parquet"])
def test_a_square_frame_is_joined_by_its_index(weber, write_rows, name):
    ids, table = np.random.default_rng(0).permutation(12) + 1, np.tile(TABLE, 2).astype(int)
    write_rows("towns.csv", "zone,people", zip(ids, WEIGHTS, strict=True))
    frame = pd.DataFrame(table, ids, ids.astype(str))[::-1]
    (frame.to_csv if name.endswith("csv") else frame.to_parquet)(name)
    assert weber(f"{FIT} {name} -k 1").summary["objective"] == optimum(1)


def test_a_wide_table_may_repeat_the_inputs_columns(weber, write_rows):
    write_rows("towns.csv", "FID,code,floors,people", zip(range(12), IDS, [1, 2] * 6, WEIGHTS, strict=True))
    rows = [(place, 1 + i % 2, IDS[i], *TABLE[i]) for place, i in enumerate(reversed(range(12)))]
    write_rows("wide.csv", "FID,floors,code," + ",".join(SITES), rows)
    assert weber(f"{FIT} wide.csv -k 1").summary["objective"] == optimum(1)
