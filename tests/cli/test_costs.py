"""The whole cost through the command: small networks whose figures can be checked by hand."""

import math

import pytest

import weber_dask as wd

CUSTOMERS = "cust.csv --weight pallets"


def parts(result):
    costs = result.summary["costs"]
    assert sum(costs.values()) == pytest.approx(result.summary["penalized_objective"])
    return {name: pytest.approx(value) for name, value in costs.items() if value}


def names(result, column="name"):
    return [row[column] for row in result.rows()]


@pytest.fixture
def two_depots(write_rows):
    write_rows(
        "cust.csv", "customer,x,y,pallets,now,keep", [("C1", 1, 0, 10, "A", ""), ("C2", 2, 0, 10, "B", "B")]
    )
    write_rows("dcs.csv", "dc,x,y,rent", [("A", 0, 0, 100), ("B", 10, 0, 100)])


@pytest.fixture
def network(write_rows):
    """The near plant has 15 pallets, and the far one the rest. Freight inward costs half."""
    write_rows("cust.csv", "customer,x,y,pallets", [("C1", 1, 0, 10), ("C2", 9, 0, 10)])
    write_rows("dcs.csv", "name,x,y,cost,handling", [("A", 0, 0, 10, 1), ("B", 10, 0, 10, 2)])
    write_rows(
        "plants.csv", "name,x,y,capacity,price,cost", [("Near", 0, 4, 15, 0, ""), ("Far", 10, 8, "", 20, 7)]
    )
    return f"{CUSTOMERS} --rate 2 --suppliers plants.csv --inbound-rate 1"


def test_a_sweep_counts_the_rate_and_the_rents(weber, write_rows):
    write_rows("cust.csv", "x,y,pallets", [(0, 0, 10), (100, 0, 10), (300, 0, 10)])
    write_rows("plots.csv", "name,x,y,rent", [("A", 0, 0, 400), ("B", 100, 0, 400), ("C", 300, 0, 400)])
    result = weber(f"sweep {CUSTOMERS} --candidates plots.csv --site-cost rent --rate 0.1 -k 1..3")
    assert [row["penalized_objective"] for row in result.summary["by_k"]] == pytest.approx([700, 900, 1200])
    result = weber(f"sweep {CUSTOMERS} --capacity 20 -k 1..3 --out limited")
    assert [row["objective"] for row in result.summary["by_k"]] == pytest.approx([None, 1000, 0])


def test_unserved_demand_is_no_transport(weber, write_rows):
    write_rows("cust.csv", "x,y,pallets", [(1, 0, 10), (2, 0, 10)])
    write_rows("dcs.csv", "name,x,y,capacity,rent", [("A", 0, 0, 10, 100)])
    result = weber(
        f"assign {CUSTOMERS} --centers dcs.csv --capacity capacity --site-cost rent --outlier-distance 1000"
    )
    assert parts(result) == {"transport": 10, "sites": 100, "unserved": 10_000}


@pytest.mark.parametrize("plot", ["plot", "town"])
def test_one_size_opens_on_a_plot(weber, write_rows, plot):
    write_rows("cust.csv", "x,y,pallets", [(1, 0, 30), (2, 0, 30), (3, 0, 30)])
    sizes = [("S", "Dallas", 0, 0, 30, 70), ("M", "Dallas", 0, 0, 60, 130), ("L", "Dallas", 0, 0, 120, 210)]
    write_rows("plots.csv", f"name,{plot},x,y,capacity,rent", sizes)
    line = f"fit {CUSTOMERS} --candidates plots.csv --capacity capacity --site-cost rent"
    assert "-k 2 is more than the 1 site that can be open" in weber.refuses(line, "-k", 2, "--out", "none")
    result = weber(line)
    assert (names(result), result.summary["penalized_objective"]) == (["L"], 390)


def test_closing_and_handling_count(weber, write_rows):
    write_rows("cust.csv", "x,y,pallets", [(1, 0, 10), (9, 0, 10)])
    write_rows(
        "dcs.csv",
        "name,x,y,rent,closing_cost,handling_per_pallet",
        [("A", 0, 0, 100, 500, 3), ("B", 10, 0, 101, 500, 3)],
    )
    line = f"fit {CUSTOMERS} --closable dcs.csv --site-cost rent --max-new 0"
    assert parts(weber(line)) == {"transport": 20, "handling": 60, "sites": 201}
    one = parts(weber(f"{line} -k 1 --out one"))
    assert one == {"transport": 100, "handling": 60, "sites": 100, "closing": 500}
    assert parts(weber("assign cust.csv --centers one --out again")) == one
    assert wd.load("one").value == 760
    assert (
        weber(f"{line} --closing-cost none --handling none --out plain").summary["penalized_objective"] == 200
    )


def test_the_current_assignment_is_scored_and_is_the_baseline(weber, two_depots):
    today = weber(f"assign {CUSTOMERS} --centers dcs.csv --site-cost rent --current now")
    assert (today.summary["penalized_objective"], today.labels.tolist()) == (290, [0, 1])
    plan = weber(f"fit {CUSTOMERS} --closable dcs.csv --site-cost rent --max-new 0 --current now --out plan")
    assert (plan.summary["penalized_objective"], plan.summary["baseline"]["saving"]) == (130, 160)
    covered = weber(
        f"assign {CUSTOMERS} --centers dcs.csv --current now --objective coverage --radius 5 --out near"
    )
    assert (covered.summary["covered"], covered.labels.tolist()) == (0.5, [0, 1])
    worst = weber(f"assign {CUSTOMERS} --centers dcs.csv --current now --objective worst --out worst")
    assert worst.summary["objective"] == 8


def test_a_point_store_keeps_the_current_assignment(weber, two_depots):
    for _ in range(2):
        weber(f"ingest {CUSTOMERS} --current now --overwrite --out demand.zarr")
    assert weber("assign demand.zarr --centers dcs.csv").summary["objective"] == 90
    assert "--current is not used" in weber("fit demand.zarr -k 1 --effort 0 --out free").stderr


def test_a_current_assignment_that_cannot_be_scored_gives_no_today(weber, write_rows):
    write_rows("cust.csv", "id,now", [("P", "B"), ("Q", "B")])
    write_rows("ways.csv", "id,site,km", [("P", "A", 1), ("Q", "A", 9), ("Q", "B", 5), ("Q", "C", 1)])
    write_rows("dcs.csv", "site", [("A",), ("B",)])
    out = weber("fit cust.csv --distances ways.csv --fixed dcs.csv --current now -k 3")
    assert "no today" in out.stderr and out.summary["baseline"] is None
    write_rows("dcs.csv", "site", [("B",)])
    out = weber("fit cust.csv --distances ways.csv --fixed dcs.csv --current now -k 2 --overwrite")
    assert "no today" in out.stderr and out.summary["objective"] == 6


def test_given_sites_are_not_compared_with_themselves_and_the_closed_ones(weber, two_depots):
    weber(f"fit {CUSTOMERS} --closable dcs.csv -k 1 --max-new 0 --closing-cost 5 --out one")
    again = weber("assign cust.csv --centers one")
    assert again.summary["baseline"] is None and again.summary["existing_service"] is None
    assert again.rows()[0]["place"] == again.rows()[0]["dc"]


def test_today_is_scored_even_above_a_capacity(weber, two_depots):
    result = weber(f"assign {CUSTOMERS} --centers dcs.csv --current now --capacity 5")
    assert result.summary["objective"] == 90
    assert "above the capacity at A, B" in result.stderr


def test_a_point_keeps_its_site_open(weber, two_depots):
    line = f"fit {CUSTOMERS} --closable dcs.csv --site-cost rent --max-new 0 --must keep"
    result = weber(f"{line} --certify")
    assert (names(result, "dc"), result.summary["penalized_objective"], result.summary["gap"]) == (
        ["B"],
        270,
        0,
    )
    both = weber(f"{line} -k 2 --lose-each --out both")
    assert both.labels.tolist() == [0, 1]
    assert both.numbers("loss_cost") == [80, -60]
    assert "--must keep" in weber("assign cust.csv --centers both --out free").stderr


def test_the_customers_of_a_lost_site_pass_the_sites_that_are_full_today(weber, write_rows):
    write_rows("cust.csv", "customer,x,y,pallets,now", [("C1", 1, 0, 10, "A"), ("C2", 9, 0, 10, "B")])
    write_rows("dcs.csv", "dc,x,y", [("A", 0, 0), ("B", 10, 0), ("C", 30, 0)])
    result = weber(f"assign {CUSTOMERS} --centers dcs.csv --current now --capacity 10 --lose-each")
    assert result.numbers("loss_cost") == [10 * (29 - 1), 10 * (21 - 1), 0]


@pytest.mark.parametrize("flag", ["--must", "--current"])
def test_an_unknown_site_is_named(weber, write_rows, two_depots, flag):
    write_rows("dcs.csv", "dc,x,y", [("A", 0, 0), ("C", 10, 0)])
    message = weber.refuses(f"fit {CUSTOMERS} --fixed dcs.csv -k 3 {flag} keep --out out")
    assert f"{flag} keep has 'B'" in message
    assert "'A', 'C'" in message


def test_case_and_blanks_in_the_name_of_a_site_are_ignored_unless_they_tell_two_apart(weber, write_rows):
    write_rows("cust.csv", "x,y,now", [(1, 0, "st.  louis "), (9, 0, "Ames")])
    write_rows("dcs.csv", "dc,x,y", [("Ames", 0, 0), ("St. Louis", 10, 0)])
    result = weber("assign cust.csv --centers dcs.csv --current now")
    assert result.labels.tolist() == [1, 0] and "for 'St. Louis'" in result.stderr
    assert weber("assign cust.csv --centers dcs.csv --current now --site-id dc --out a").labels.tolist() == [
        1,
        0,
    ]
    write_rows("dcs.csv", "dc,x,y", [("Ames", 0, 0), ("St. Louis", 10, 0), ("ST. LOUIS", 20, 0)])
    assert "no existing site is called" in weber.refuses(
        "assign cust.csv --centers dcs.csv --current now -o b"
    )


def test_lane_costs_are_money_and_distance_is_service(weber, write_rows):
    write_rows(
        "cust.csv", "customer,lat,lon,pallets", [("Seattle", 47.6, -122.3, 10), ("Macon", 32.8, -83.6, 10)]
    )
    write_rows("dcs.csv", "dc,lat,lon", [("ATL", 33.75, -84.39)])
    write_rows(
        "rates.csv",
        "customer,dc,usd_per_pallet",
        [("Seattle", "ATL", 240), ("Macon", "ATL", 30), ("Macon", "CHI", 120)],
    )
    line = f"fit {CUSTOMERS} --candidates dcs.csv -k 1 --lane-costs rates.csv --radius 250mi"
    assert "50% of the weight" in weber.refuses(f"{line} --cover 95% --out out")
    result = weber(line)
    assert (parts(result), result.summary["covered"]) == ({"transport": 2700}, 0.5)
    assert result.numbers("cost_to_serve", "assignments.csv") == [2400, 300]
    assert wd.load("out").costs["transport"] == 2700
    assert "--lane-costs" in weber.refuses("assign cust.csv --centers out --out again")
    assert parts(weber("assign cust.csv --centers out --lane-costs rates.csv --out again")) == parts(result)


def test_an_absent_lane_is_barred_or_priced_by_distance(weber, write_rows, two_depots):
    write_rows("rates.csv", "customer,A,B", [("C1", 9, 5), ("C2", "", 7)])
    line = f"assign {CUSTOMERS} --centers dcs.csv --lane-costs rates.csv --site-cost none"
    assert parts(weber(line)) == {"transport": 120}
    assert parts(weber(f"{line} --rate 3 --out rated")) == {"transport": 110}
    write_rows("rates.csv", "customer,dc,rate", [("C1", "A", 9), ("C1", "B", 5), ("C2", "Z", 5)])
    assert "no lane to any of the sites for 1 point (row 1" in weber.refuses(f"{line} --out none")
    assert "--candidates" in weber.refuses(
        f"fit {CUSTOMERS} --fixed dcs.csv -k 3 --lane-costs rates.csv --out none"
    )


def test_suppliers_send_each_site_its_load(weber, network):
    result = weber(f"fit {network} --candidates dcs.csv --certify")
    inbound = 10 * 4 + 5 * math.hypot(10, 4) + 5 * (8 + 20)
    expected = {"transport": 40, "inbound": inbound, "handling": 30, "sites": 20, "suppliers": 7}
    assert (parts(result), result.summary["gap"]) == (expected, 0)
    flows = [
        (row["supplier_name"], row["center"], float(row["amount"])) for row in result.rows("inbound.csv")
    ]
    assert flows == [("Near", "0", 10), ("Near", "1", 5), ("Far", "1", 5)]
    assert parts(weber("assign cust.csv --centers out --out again")) == expected
    assert wd.load("out").value == pytest.approx(sum(result.summary["costs"].values()))


def test_the_centers_of_a_result_cost_the_same_as_a_site_file(weber, network):
    first = parts(weber(f"fit {network} --candidates dcs.csv"))
    assert parts(weber(f"assign {network} --centers out/centers.csv --out again")) == first


def test_a_table_of_inbound_costs_is_kept_with_the_result(weber, write_rows, network):
    write_rows("in.csv", "supplier,site,cost", [("Near", "B", 1), ("Far", "A", 2)])
    write_rows("dcs.csv", "name,x,y,cost", [("Z", 50, 0, 99), ("A", 0, 0, 10), ("B", 10, 0, 10)])
    result = weber(f"fit {CUSTOMERS} --candidates dcs.csv --suppliers plants.csv --inbound in.csv")
    assert parts(result) == {"transport": 20, "inbound": 10 + 220, "sites": 20, "suppliers": 7}
    assert parts(weber("assign cust.csv --centers out --out again")) == parts(result)


def test_too_little_supply_is_refused(weber, write_rows, network):
    write_rows("plants.csv", "name,x,y,capacity", [("Near", 0, 4, 15)])
    line = f"fit {network} --candidates dcs.csv --out out"
    assert "The total load is 20, but --suppliers can send at most 15" in weber.refuses(line)
    assert parts(weber(f"{line} --outlier-distance 100"))["unserved"] == 2000


def test_a_budget_chooses_the_number_of_sites(weber, write_rows):
    write_rows("cust.csv", "x,y,pallets", [(0, 0, 10), (100, 0, 11), (300, 0, 10)])
    plots = [("A", 0, 0, 4), ("B", 100, 0, 5), ("C", 300, 0, 6), ("Idle", 900, 0, 1)]
    write_rows("plots.csv", "name,x,y,investment", plots)
    line = f"{CUSTOMERS} --candidates plots.csv"
    assert names(weber(f"fit {line} --budget 12")) == ["B", "C"]
    swept = weber(f"sweep {line} --vary budget=4,10,20 --out swept").summary["by_budget"]
    assert [(row["n_clusters"], row["objective"]) for row in swept] == [(1, 4100), (2, 1100), (3, 0)]
    assert weber(f"fit {CUSTOMERS} --budget 9 --investment 4 --out free").summary[
        "objective"
    ] == pytest.approx(1000)
    assert "at least 10, which is more than --budget 9" in weber.refuses(
        f"fit {line} --budget 9 -k 3 --out no"
    )
    assert "--budget needs --investment" in weber.refuses(f"fit {CUSTOMERS} --budget 9 --out no")
    conflict = weber.refuses(f"fit {line} --budget 9 --cover 100% --radius 150 --out no")
    assert all(flag in conflict for flag in ("No plan keeps", "--budget 9", "--cover", "--radius 150"))


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--must keep --objective worst", ["--must", "--objective worst"]),
        ("--must keep --by customer", ["--must", "--by"]),
        ("--handling rent --objective coverage --radius 3", ["--handling", "--objective coverage"]),
        ("--suppliers dcs.csv --objective worst", ["--suppliers", "--objective worst"]),
        ("--inbound-rate 2", ["--inbound-rate", "--suppliers"]),
    ],
)
def test_options_that_cannot_go_together_are_both_named(weber, two_depots, flags, named):
    message = weber.refuses(f"fit {CUSTOMERS} --closable dcs.csv -k 1 {flags} --out out")
    assert all(flag in message for flag in named)


def test_a_file_of_suppliers_is_not_replaced_by_the_flows(weber, write_rows, two_depots):
    write_rows("inbound.csv", "x,y", [(5, 5)])
    line = f"assign {CUSTOMERS} --centers dcs.csv --suppliers inbound.csv --out . --overwrite"
    assert "which this run reads" in weber.refuses(line)


def test_a_checkpoint_knows_which_sites_the_points_must_keep(tmp_path):
    demand = wd.read({"x": [0, 9], "y": [0, 0], "keep": ["A", ""]}, must="keep")

    def solve(names):
        problem = wd.Problem(demand, k=1, candidates=wd.Sites([[0, 0], [9, 0]], names=names))
        return wd.solve(problem, checkpoint=tmp_path)

    solve(["A", "B"])
    with pytest.raises(wd.InputError, match="the sites that points keep"):
        solve(["B", "A"])


def test_points_that_must_keep_a_candidate_are_free_today_and_after_its_loss(weber, write_rows):
    write_rows(
        "cust.csv", "x,y,w,keep", [(500, 0, 5, ""), (510, 0, 5, ""), (590, 0, 5, "New"), (600, 0, 5, "")]
    )
    write_rows("old.csv", "name,x,y", [("Old", 505, 0)])
    write_rows("new.csv", "name,x,y", [("New", 595, 0)])
    out = weber("fit cust.csv --weight w --must keep --fixed old.csv --candidates new.csv -k 2 --lose-each")
    assert (out.summary["baseline"]["objective"], out.numbers("loss_cost")[1]) == (950, 850)


def test_whole_numbers_that_were_written_as_fractions_name_their_sites(weber, write_rows):
    write_rows("cust.csv", "x,y,keep", [(1, 0, "2.0"), (9, 0, "1.0"), (8, 0, "")])
    write_rows("dcs.csv", "site_id,x,y", [(1, 0, 0), (2, 10, 0)])
    assert weber("assign cust.csv --centers dcs.csv --must keep").labels.tolist() == [1, 0, 1]


def test_our_own_assignments_name_the_current_sites(weber, write_rows):
    write_rows("cust.csv", "x,y", [(1, 0), (9, 0)])
    write_rows("dcs.csv", "name,x,y", [("=East", 10, 0), ("NA", 0, 0)])
    weber("assign cust.csv --centers dcs.csv --out first")
    write_rows("dcs.csv", "name,x,y", [("=East", 0, 0), ("NA", 10, 0)])
    again = weber("assign first/assignments.csv --columns x,y --centers dcs.csv --current center_name")
    assert again.labels.tolist() == [1, 0]
