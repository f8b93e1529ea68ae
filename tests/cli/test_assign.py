import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.spatial.distance import cdist

from weber_dask import WeberClustering, load


def test_a_table_of_sites_is_scored_in_one_pass(weber, write_rows, line):
    write_rows("sites.csv", "y,x,name", [(0, 0, "West"), (0, 30, "East"), (50, 50, "Idle")])
    out = weber("assign line.csv --centers sites.csv --within 2")
    summary = out.summary
    assert (summary["kind"], summary["objective"], summary["n_passes"]) == ("assign", 39, 1)
    assert summary["centers"] == [[0, 0], [30, 0], [50, 50]]
    assert summary["service"]["within"] == [{"distance": 2, "share": approx(6 / 9)}]
    assert out.labels.tolist() == [0] * 6 + [1] * 3
    assert out.numbers("mean_distance") == [6, 1, None]
    assert out.numbers("max_distance") == [12, 2, None]
    assert [row["name"] for row in out.rows()] == ["West", "East", "Idle"]
    assert load("out").predict([[29.0, 0.0]]).tolist() == [1]


def test_a_result_brings_its_columns_metric_scale_and_outlier_distance(weber, write_rows):
    random = np.random.default_rng(1)
    old, new = random.normal(size=(60, 2)) * [1, 100], random.normal(size=(30, 2)) * [3, 20]
    write_rows("old.csv", "age,income", old.tolist())
    write_rows("new.csv", "height,income,age", [(170, income, age) for age, income in new.tolist()])
    centers = weber("fit old.csv -k 3 --metric l1 --standardize --outlier-distance 2 --out model").summary[
        "centers"
    ]
    scale = old.std(axis=0, ddof=1)
    table = cdist(new / scale, centers / scale, "cityblock")
    labels = np.where(table.min(axis=1) > 2, -1, table.argmin(axis=1))
    assert 0 < (labels < 0).sum() < 30
    for flags in ("", "--columns income,age --overwrite"):
        out = weber(f"assign new.csv --centers model {flags}")
        assert out.labels.tolist() == labels.tolist()
        assert out.summary["objective"] == approx(np.minimum(table.min(axis=1), 2).sum())


def test_standardize_with_a_table_of_sites_uses_the_inputs_own_spread(weber, write_rows):
    points = np.random.default_rng(2).normal(size=(40, 2)) * [1, 50]
    write_rows("points.csv", "x,y", points.tolist())
    write_rows("sites.csv", "x,y", [(0, 0), (1, 20)])
    table = cdist(points, [(0, 0), (1, 20)], "seuclidean", V=points.var(axis=0, ddof=1))
    out = weber("assign points.csv --centers sites.csv --standardize")
    assert out.summary["objective"] == approx(table.min(axis=1).sum())


def test_a_model_saved_in_python_can_be_used(weber, line):
    frame = pd.DataFrame({"y": [0.0, 0.0], "x": [1.0, 31.0]})
    WeberClustering(2, random_state=0).fit(frame).save("model")
    assert weber("assign line.csv --centers model").summary["objective"] == approx(34)


def test_scoring_a_fits_own_input_gives_its_figures_again(weber, towns):
    fit = weber("fit towns.csv -k 3 --weight people --out model")
    again = weber("assign towns.csv --centers model")
    assert again.summary["objective"] == approx(fit.summary["objective"], rel=1e-12)
    assert again.contents()["assignments.csv"] == fit.contents()["assignments.csv"]


def test_points_without_the_results_weight_count_once_each(weber, write_rows, towns):
    weber("fit towns.csv -k 3 --weight people --out model")
    write_rows("plain.csv", "lat,lon", towns[:, :2].tolist())
    out = weber("assign plain.csv --centers model")
    assert out.summary["total_weight"] == 120
    assert "weighted by 'people'" in out.stderr


def test_a_results_weight_counts_against_its_capacities(weber, write_rows):
    write_rows("shops.csv", "x,y,w", [(x, 0, 10) for x in (0, 1, 2, 9)])
    write_rows("depots.csv", "x,y,capacity", [(0, 0, 20), (10, 0, 40)])
    assert weber("assign shops.csv --weight w --centers depots.csv --out plan").numbers("load") == [20, 20]
    assert weber("assign shops.csv --centers plan").numbers("load") == [20, 20]


def test_a_flag_replaces_or_drops_what_the_sites_of_a_result_had(weber, write_rows):
    write_rows("shops.csv", "x,y", [(0, 0), (1, 0), (2, 0)])
    write_rows("depots.csv", "x,y,capacity,cost,handling", [(0, 0, 1, 100, 10), (5, 0, 9, 200, 10)])
    weber("assign shops.csv --centers depots.csv --rate 1 --out plan")
    for flags, cost in {
        "": 337,
        "--handling 0": 307,
        "--handling none": 307,
        "--site-cost none": 37,
        "--capacity none": 333,
    }.items():
        assert weber(f"assign shops.csv --centers plan --overwrite {flags}").summary[
            "penalized_objective"
        ] == approx(cost)


def test_a_results_kilometres_are_never_taken_for_minutes(weber, towns):
    weber("fit towns.csv -k 3 --radius 100 --out plan")
    assert "Give --radius again" in weber.refuses("assign towns.csv --centers plan --speed 120km/h --out out")
    timed = weber("assign towns.csv --centers plan --speed 120km/h --radius 50min")
    assert timed.summary["covered"] == weber.output("plan").summary["covered"]
    assert "Give --radius again" in weber.refuses("assign towns.csv --centers out --units km --out back")


def test_the_groups_of_a_share_in_each_carry_over(weber, write_rows):
    write_rows("shops.csv", "x,y,zone", [(0, 0, "a"), (1, 0, "a"), (9, 0, "b")])
    write_rows("bare.csv", "x,y", [(0, 0)])
    weber("fit shops.csv -k 2 --capacity 2 --breakdown zone --cover-each 50% --radius 2 --out plan")
    assert [row["value"] for row in weber("assign shops.csv --centers plan").summary["breakdown"]] == [
        "a",
        "b",
    ]
    assert "no such column" in weber("assign bare.csv --centers plan --overwrite").stderr


@pytest.mark.parametrize(
    "sites", ["--candidates copy.csv", "--closable copy.csv --max-new 0", "--distances matrix.csv"]
)
def test_a_confidential_page_names_no_site_that_is_a_row_of_the_demand(weber, write_rows, sites):
    rows = [(f"Zq{x}", x, 0) for x in (0, 1, 2, 10, 11, 12, 30)]
    write_rows("homes.csv", "name,x,y", rows)
    write_rows("copy.csv", "name,x,y", rows)
    write_rows(
        "matrix.csv",
        ",".join(["name", *(row[0] for row in rows)]),
        [(a[0], *(abs(a[1] - b[1]) for b in rows)) for a in rows],
    )
    plain = weber(f"fit homes.csv -k 3 {sites} --out plain")
    assert b"Zq30" in plain.contents()["report.html"]
    secret = weber(f"fit homes.csv -k 2 {sites} --confidential --out secret")
    for out in (secret, weber("compare plain secret")):
        assert b"Zq" not in out.contents()["report.html"]


def test_a_confidential_result_stays_so(weber, towns):
    weber("fit towns.csv -k 3 --name name --confidential --out plan")
    out = weber("assign towns.csv --centers plan --name name")
    assert out.summary["confidential"]
    for page in (out.contents()["report.html"].decode(), load("plan").report("towns.csv").html):
        assert "Town " not in page
    for flags in ("--fixed plan -k 4", "--closable plan -k 2", "--candidates plan -k 2"):
        assert weber(f"fit towns.csv {flags} --effort 0 --overwrite").summary["confidential"]


def test_flags_and_columns_that_contradict_the_result_are_refused(weber, write_rows, line):
    weber("fit line.csv -k 2 --out model")
    write_rows("wide.csv", "a,b,c", [(1.5, 2.5, 3.5), (4.5, 5.5, 6.5)])
    assert "model/centers.csv" in weber.refuses("assign line.csv --centers model --metric l1 --out o")
    assert "without --standardize" in weber.refuses("assign line.csv --centers model --standardize --out o")
    assert "--columns" in weber.refuses("assign wide.csv --centers model --out o")
    assert weber("assign line.csv --centers model --metric euclidean").summary["metric"] == "l2"


def test_x_and_y_of_a_result_are_matched_to_longitude_and_latitude(weber, write_rows):
    rows = [(2, 48), (13, 52)]
    write_rows("plane.csv", "x,y", rows)
    write_rows("globe.csv", "lon,lat", rows)
    weber("fit plane.csv -k 2 --out plane")
    weber("fit globe.csv -k 2 --out globe")
    WeberClustering(2, metric="l2").fit(pd.DataFrame(rows, columns=["lng", "latitude"])).save("python")
    for number, line in enumerate(
        [
            "assign globe.csv --centers plane",
            "assign globe.csv --centers python",
            "fit globe.csv -k 2 --fixed plane",
            "fit plane.csv -k 2 --fixed globe",
        ]
    ):
        assert weber(f"{line} --out o{number}").summary["objective"] == approx(0, abs=1e-6)


def test_unnamed_planar_centres_beside_latitude_and_longitude_get_a_warning(weber, towns):
    WeberClustering(1).fit(towns[:, 1::-1]).save("model")
    assert "matched in this order" in weber("assign towns.csv --centers model").stderr


@pytest.mark.parametrize("order", ["pos:lon,pos:lat", "pos:lat,pos:lon", "pos:x,pos:y"])
def test_a_result_remembers_the_order_within_a_cell(weber, write_rows, order):
    write_rows("pairs.csv", "id,pos", [(1, "2.2, 48.1"), (2, "2.4, 47.1")])
    weber(f"fit pairs.csv -k 2 --columns {order} --out model")
    assert weber("assign pairs.csv --centers model").summary["objective"] == approx(0, abs=1e-6)


def test_the_order_within_a_cell_is_not_forced_on_well_known_text(weber, write_rows):
    write_rows("pairs.csv", "id,pos", [(1, "48.1, 2.2"), (2, "47.1, 2.4")])
    write_rows("shapes.csv", "id,pos", [(1, "POINT (2.2 48.1)"), (2, "POINT (2.4 47.1)")])
    weber("fit pairs.csv -k 2 --columns pos --out model")
    assert weber("assign shapes.csv --centers model").summary["objective"] == approx(0, abs=1e-6)


@pytest.fixture
def limited(weber, write_rows):
    """Four shops on the equator, a degree apart but for the last, and a depot at either end."""
    write_rows("shops.csv", "lat,lon,kg", [(0, lon, 10) for lon in (0, 1, 2, 9)])
    write_rows("depots.csv", "lat,lon,room,rent", [(0, 0, 30, 7), (0, 10, 30, 5)])


def test_limits_that_are_given_replace_those_of_the_result(weber, limited):
    weber("assign shops.csv --centers depots.csv --min-load 1 --out plan")
    assert weber("assign shops.csv --centers plan --min-load 2").labels.tolist() == [0, 0, 1, 1]
    for flag in ("--capacity room", "--min-load room", "--site-cost rent"):
        for line in ("assign shops.csv --centers plan", "fit shops.csv --fixed plan -k 3"):
            assert f"{flag} names a column" in weber.refuses(f"{line} {flag} --out other")
    assert weber("assign shops.csv --centers plan --min-load min_load --out same").numbers("load") == [3, 1]


def test_given_sites_without_the_groups_column_are_named_by_their_flag(weber, limited):
    assert "--centers has no column 'kg'" in weber("assign shops.csv --centers depots.csv --by kg").stderr


def test_a_results_costs_stay_the_same_in_another_unit(weber, limited):
    cost = 12 + 2 * 4 * np.radians(6371.0088)
    weber("assign shops.csv --centers depots.csv --site-cost rent --rate 2 --out plan")
    assert weber("assign shops.csv --centers plan --units mi").summary["penalized_objective"] == approx(cost)


def test_the_worst_distance_of_a_share_stays_that(weber, line, write_rows):
    write_rows("sites.csv", "x,y", [(0, 0)])
    weber("assign line.csv --centers sites.csv --objective worst --cover 60% --out plan")
    assert weber("assign line.csv --centers plan").summary["objective"] == 12


@pytest.fixture
def promised(weber, write_rows):
    """West has room for one shop. It saves most on the shop at -9, but only the shop at 1 can be within 2."""
    write_rows("shops.csv", "x,y,kg", [(-9, 0, 10), (1, 0, 10)])
    write_rows("depots.csv", "x,y,room", [(0, 0, 10), (5, 0, 20)])
    assert weber(
        "assign shops.csv --centers depots.csv --load kg --capacity room --out free"
    ).labels.tolist() == [0, 1]
    weber("assign shops.csv --centers depots.csv --load kg --capacity room --cover 50% --radius 2 --out plan")


def test_a_results_load_and_required_share_carry_over(weber, promised):
    out = weber("assign shops.csv --centers plan")
    assert (out.labels.tolist(), out.numbers("load"), out.summary["covered"]) == ([1, 0], [10, 10], 0.5)
    assert "Warning" not in out.stderr
    with pytest.warns(UserWarning, match="give load"):
        load("plan").service_levels([[0, 1]])


def test_a_share_that_new_points_cannot_have_is_an_error_only_if_it_is_asked_for(weber, write_rows, promised):
    write_rows("far.csv", "x,y,kg", [(50, 0, 10)])
    out = weber("assign far.csv --centers plan")
    assert (out.labels.tolist(), out.summary["covered"]) == ([1], 0)
    assert "cannot keep" in out.stderr
    assert "--cover" in weber.refuses("assign far.csv --centers plan --cover 50% --out asked")


def test_given_sites_without_room_are_not_told_to_give_k(weber, limited):
    assert "To make room, open 4 sites" in weber.refuses(
        "assign shops.csv --centers depots.csv --capacity 1 --out out"
    )


def test_no_gain_is_claimed_over_existing_sites_that_lack_room(weber, limited):
    out = weber("fit shops.csv --fixed depots.csv -k 4 --capacity 1 --effort 0")
    assert out.summary.get("baseline") is None
    assert "no today to compare with" in out.stderr
