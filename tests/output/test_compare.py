import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from weber_dask import WeberClustering, read
from weber_dask._model.solution import NoPlan
from weber_dask._output.comparison import compare

WEIGHTS = [1, 2, 3, 4, 5, 6, 7, 8, 9]
PLACES = [0, 1, 2, 10, 11, 12, 30, 31, 32]


@pytest.fixture
def scenarios(weber, write_rows):
    """Two results. In "then", West stays under another number, Far closes, and Mid and East open."""
    write_rows("line.csv", "name,x,y,w", [(f"P{x}q", x, 0, w) for x, w in zip(PLACES, WEIGHTS, strict=True)])
    write_rows("a.csv", "name,x,y", [("West", 1, 0), ("Far", 40, 0)])
    write_rows("b.csv", "name,x,y", [("=Mid", 11, 0), ("East", 31, 0), ("West", 1, 0)])
    weber("assign line.csv --weight w --centers a.csv --within 1 --out now")
    weber("assign line.csv --weight w --centers b.csv --within 1 --out then")


def edit(folder, *dropped):
    path = Path(folder, "summary.json")
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_bytes()).items() if k not in dropped}))


def test_cost_service_openings_and_the_demand_that_changes_site(weber, scenarios):
    out = weber("compare now then")
    assert set(out.contents()) == {"report.html", "comparison.csv", "site_flows.csv", "changes.csv"}
    now, then = out.rows("comparison.csv")
    assert out.numbers("total_cost", "comparison.csv") == [4 + 152 + 214, 4 + 10 + 16]
    assert out.numbers("within_1", "comparison.csv") == approx([6 / 45, 1])
    assert (then["opened"], then["closed"], now["opened"]) == ("'=Mid; East", "Far", "")
    assert (then["points_changing_site"], then["weight_changing_site"]) == ("6", "39")
    page = out.contents()["report.html"].decode()
    for text in (
        "“then” has the lowest average distance: 0.667, 91.9% below “now”",
        "opens =Mid and East; it closes Far",
    ):
        assert text in out.stdout and text in page
    assert page.count('class="plot map') == 2 and page.count('<b class="closed') == 1
    flows = [
        (row["from_name"], row["to_name"], row["points"], row["weight"]) for row in out.rows("site_flows.csv")
    ]
    assert flows == [("Far", "East", "3", "24"), ("West", "'=Mid", "3", "15")]
    changes = out.rows("changes.csv")
    assert [(row["row"], row["name"], row["to_name"]) for row in changes[2:4]] == [
        ("5", "P12q", "'=Mid"),
        ("6", "P30q", "East"),
    ]
    assert len(changes) == 6 and "center" not in changes[0] and "P12q" not in page
    assert "already holds a comparison" in weber.refuses("compare now then --out out")
    assert weber("compare then now --overwrite").rows("comparison.csv")[1]["opened"] == "Far"


def test_the_sizes_of_a_plot_are_different_sites(weber, write_rows, scenarios):
    for size in ("large", "small", "small again"):
        write_rows("plot.csv", "name,plot,x,y", [(f"Mid {size.split()[0]}", "Mid", 11, 0)])
        weber("assign line.csv --weight w --centers plot.csv --out", size)
    rows = weber("compare now large small", "small again").rows("comparison.csv")
    assert [row["opened"] for row in rows] == ["", "Mid large", "Mid small", "Mid small"]


def test_a_breakdown_is_compared_and_no_share_is_shown_twice(weber, write_rows, scenarios):
    write_rows("zoned.csv", "x,y,zone", [(x, 0, "west" if x < 20 else "east") for x in PLACES])
    for sites in "ab":
        flags = f"--centers {sites}.csv --objective coverage --radius 2 --breakdown zone --out {sites}"
        weber(f"assign zoned.csv {flags}")
    lines = [" ".join(line.split()) for line in weber("compare a b").stdout.splitlines()]
    assert "Demand covered 33.3% 100%" in lines
    within = [line for line in lines if line.startswith("Within")]
    assert within == ["Within 2 units: east 0% 100%", "Within 2 units: west 50% 100%"]


def test_a_sweeps_plans_have_no_labels_but_compare_alike(weber, scenarios):
    weber("sweep line.csv --weight w -k 2..3 --out ks")
    rows = weber("compare ks/k=3 then").rows("comparison.csv")
    assert [row["scenario"] for row in rows] == ["ks/k=3", "then"]
    # The weighted medians are 1 or 2, 11 and 31.
    assert rows[1]["weight_changing_site"] == ("0" if rows[1]["sites_opened"] == "0" else "6")
    assert int(rows[1]["sites_opened"]) <= 1


def test_without_the_demand_points_are_still_counted(weber, scenarios):
    for path in ("line.csv", "now/assignments.csv", "then/assignments.csv"):
        Path(path).unlink()
    out = weber("compare now then")
    assert [out.rows("comparison.csv")[1][f"{key}_changing_site"] for key in ("points", "weight")] == [
        "6",
        "",
    ]
    assert "could not be read again" in out.stderr


@pytest.mark.parametrize("first_release", [False, True])
@pytest.mark.parametrize(
    ("places", "weights", "moved"),
    [
        (PLACES[1:], WEIGHTS[1:], ""),
        (PLACES, [2 * w for w in WEIGHTS], "78"),
        ([*PLACES[:-1], 33], WEIGHTS, ""),
    ],
)
def test_another_demand_is_compared_for_each_unit(
    weber, write_rows, scenarios, first_release, places, weights, moved
):
    write_rows("line.csv", "x,y,w", [(x, 0, w) for x, w in zip(places, weights, strict=True)])
    weber("assign line.csv --weight w --columns x,y --centers b.csv --out other")
    for folder in ("now", "other") if first_release else ():
        edit(folder, "demand_checksum", "unit", "costs", "total_distance", "transport_cost", "site_cost")
    out, nearest = weber("compare now other"), np.abs(np.subtract.outer(places, [1, 11, 31])).min(axis=1)
    assert "demand differs" in out.stderr
    assert out.numbers("cost_per_unit", "comparison.csv") == approx(
        [370 / 45, np.average(nearest, weights=weights)]
    )
    assert out.rows("comparison.csv")[1]["weight_changing_site"] == moved


def test_solutions_in_memory_groups_and_scenarios_with_no_plan(weber, write_rows, scenarios):
    write_rows("zoned.csv", "x,y,w,zone", [(x, 0, w, x > 11) for x, w in zip(PLACES, WEIGHTS, strict=True)])
    weber("fit zoned.csv --weight w --by zone -k 1 --effort 0 --out zones")
    data = read("line.csv", weight="w")
    model = WeberClustering(3, fixed_centers="b.csv").fit(data)
    results = {
        "none": NoPlan("Too little room."),
        "now": "now",
        "then": (model._solution, data),
        "zones": "zones",
    }
    comparison = compare(results)
    table = comparison.table.to_pydict()
    assert table["no_plan"] == ["Too little room.", None, None, None]
    # The zones' medians are 10 and 31.
    assert table["total_cost"] == approx([None, 370, 30, 57 + 130])
    assert table["weight_changing_site"] == [None, 0, 39, 45]
    assert sum(comparison.flows["weight"].to_pylist()) == 39 + 45
    assert "No plan. Too little room." in comparison.report().html
    comparison.save(".")
    assert len(weber.output(".").rows("changes.csv")) == 6 + 9


def test_kilometres_and_miles_are_refused(weber, towns):
    weber("fit towns.csv -k 2 --effort 0 --out km")
    weber("fit towns.csv -k 2 --effort 0 --units mi --out mi")
    assert "units differ: km against mi" in weber.refuses("compare km mi --out out")


def test_mistakes_are_named(weber, scenarios):
    weber("sweep line.csv --weight w -k 1..2 --out ks")
    shutil.copytree("now", "broken")
    edit("broken", "n_points")
    for line, named in {
        "now": "takes 2 to 40 results",
        "now ./now": "given twice",
        "now ks": "such as ks/k=1",
        "now line.csv": "is a file",
        "now nowhere": "does not exist",
        "now broken": "damaged",
    }.items():
        assert named in weber.refuses(f"compare {line} --out out")
    assert "which this run reads" in weber.refuses("compare now then --overwrite --out now")


def test_a_confidential_page_does_not_depend_on_any_name_or_exact_place(weber, write_rows, towns):
    """Every point is moved a little within its cell and renamed, and the map stays the same."""
    write_rows("sites.csv", "name,lat,lon", [("Depot", 48, 2), ("Hub", 52, 13)])

    def page_of(name, places):
        write_rows(
            "towns.csv", "name,lat,lon", [(f"{name} {row}", *place) for row, place in enumerate(places)]
        )
        out = weber("assign towns.csv --centers sites.csv --confidential --overwrite --out secret")
        page = out.contents()["report.html"].decode()
        assert name not in page and "data row" not in page and "Depot" in page
        assert not any(f"{value:.3f}" in page[page.index("</svg>") :] for value in places[:, 0])
        return page[page.index("<svg") : page.index("</svg>")]

    places = np.floor(towns[:, :2] * 16) / 16
    assert page_of("Alpha", places + 0.0123) == page_of("Omega", places + 0.0456)
    assert "Omega" in str(
        weber("fit towns.csv --name name -k 3 --effort 0 --out open").contents()["report.html"]
    )
    assert all(b"Omega" not in content for content in weber("compare open secret").contents().values())


def test_partitioned_assignments_stand_in_for_the_demand(weber, write_rows, scenarios):
    rows = [(x, 0, w) for x, w in zip(PLACES, WEIGHTS, strict=True)]
    write_rows("west.csv", "x,y,w", rows[:4])
    write_rows("east.csv", "x,y,w", rows[4:])
    for sites in "ab":
        flags = f"--weight w --centers {sites}.csv --assignments partitioned --out {sites}"
        weber(f"assign west.csv east.csv {flags}")
    for name in ("west.csv", "east.csv"):
        Path(name).unlink()
    assert weber("compare a b").rows("comparison.csv")[1]["weight_changing_site"] == "39"


def test_the_demand_of_a_matrix_is_weighed(weber, write_rows):
    write_rows("towns.csv", "town,people", [("a", 2), ("b", 30), ("c", ""), ("d", 400)])
    write_rows("times.csv", "town,P,Q", [("a", 1, 9), ("b", 9, 2), ("c", 1, 1), ("d", 1, 9)])
    for k in (1, 2):
        weber(f"fit towns.csv --weight people --distances times.csv -k {k} --out k{k}")
    assert weber("compare k1 k2").rows("comparison.csv")[1]["weight_changing_site"] == "30"


def test_demand_that_is_covered_is_not_called_won(weber, write_rows, scenarios):
    write_rows("rivals.csv", "x,y", [(12, 0)])
    given = "assign line.csv --weight w --centers a.csv"
    weber(f"{given} --objective coverage --radius 1 --out cover")
    weber(f"{given} --objective share --competitors rivals.csv --decay nearest --out share")
    rows = [" ".join(line.split()) for line in weber("compare cover share").stdout.splitlines()]
    # West covers and wins the weights 1, 2 and 3. Far also wins 7, 8 and 9.
    assert "Demand covered 13.3% –" in rows and "Demand won – 66.7%" in rows
