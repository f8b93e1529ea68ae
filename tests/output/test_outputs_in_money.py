"""Every output speaks money where the problem does, and says what was skipped wherever it shows a share."""

import pytest
from pytest import approx

from weber_dask._output.report import drawing


@pytest.fixture
def network(write_rows):
    write_rows("cust.csv", "x,y,pallets,zone", [(0, 0, 10, "W"), (100, 0, 10, "W"), (300, 0, 10, "E")])
    write_rows("plots.csv", "name,x,y,rent", [("A", 0, 0, 400), ("B", 100, 0, 400), ("C", 300, 0, 400)])
    write_rows("old.csv", "name,x,y,rent", [("Old", -200, 0, 500)])


def page_of(out):
    return out.contents()["report.html"].decode().replace("\xa0", " ")


def test_a_sweep_counts_the_sites_in_its_total_cost(weber, network):
    out = weber("sweep cust.csv --weight pallets --candidates plots.csv --site-cost rent --rate 0.1 -k 1..3")
    table = {name: out.numbers(name, "cost_by_k.csv") for name in out.rows("cost_by_k.csv")[0]}
    assert table["penalized_objective"] == approx([700, 900, 1200])
    assert table["saving"] == approx([None, -200, -300])
    assert table["transport_cost"] == approx([300, 100, 0]) and table["site_cost"] == [400, 800, 1200]
    rows = [line.split() for line in out.stdout.splitlines() if line[:2] in ("1 ", "2 ", "3 ")]
    assert [row[1] for row in rows] == ["700.00", "900.00", "1,200.00"]
    assert "Of 1 to 3 sites, 1 costs least: 700" in page_of(out)


def test_a_plan_under_a_budget_says_what_it_invests(weber, network):
    sites = "--closable old.csv --candidates plots.csv --budget 70 --investment 30"
    out = weber(f"fit cust.csv --weight pallets {sites} -k 3")
    assert (out.summary["investment"], out.numbers("investment")) == (60, [0, 30, 30])
    assert "60, with a budget of 70" in out.stdout and "invests 60, with a budget of 70" in page_of(out)
    steps = weber(f"sweep cust.csv --weight pallets {sites} -k 1..2 --out steps")
    assert [row["name"] for row in steps.rows("k=2/closed.csv")] == ["Old"]


def test_unserved_demand_is_no_transport(weber, write_rows):
    write_rows("cust.csv", "x,y,pallets", [(1, 0, 10), (2, 0, 10)])
    write_rows("dcs.csv", "name,x,y,capacity,rent", [("A", 0, 0, 10, 100)])
    flags = "--capacity capacity --site-cost rent --outlier-distance 1000"
    out = weber(f"assign cust.csv --weight pallets --centers dcs.csv {flags}")
    parts = {part: cost for part, cost in out.summary["costs"].items() if cost}
    assert parts == approx({"transport": 10, "sites": 100, "unserved": 10_000})
    assert "10 for transport, 100 for sites, 10,000 for unserved demand" in out.stdout
    assert "10 for transport, 100 for sites and 10,000 for unserved demand" in page_of(out)
    assert out.numbers("cost_to_serve", "assignments.csv") == approx([110, 10_000])


def test_today_the_saving_and_each_cost_to_serve(weber, network):
    flags = (
        "--closable old.csv --candidates plots.csv --site-cost rent --rate 0.1 --within 150 --breakdown zone"
    )
    out = weber(f"fit cust.csv --weight pallets {flags}")
    # Today costs 500 + 0.1 × 10 × (200 + 300 + 500), and B alone 400 + 0.1 × 10 × (100 + 200).
    today = out.summary["baseline"]
    assert (today["costs"]["transport"], today["costs"]["sites"], today["saving"]) == approx((1000, 500, 800))
    assert (out.numbers("transport_cost"), out.numbers("cost_to_serve")) == (approx([300]), approx([700]))
    assert out.numbers("cost_to_serve", "assignments.csv") == approx([own + 400 / 3 for own in (100, 0, 200)])
    assert "Saving" in out.stdout and "800 (53.3%)" in out.stdout
    assert "Closing 1 site and opening 1 saves 800: 53.3% of today’s cost of 1,500" in page_of(out)
    east, west = out.summary["breakdown"]
    assert (east["value"], east["mean_distance"], east["baseline"]["mean_distance"]) == ("E", 200, 500)
    assert [own["within"][0]["share"] for own in (east, west, west["baseline"])] == [0, 1, 0]
    assert "The worst-served zone is E, with 0% within 150" in page_of(out)


def test_a_sweep_of_another_option_charts_the_trade_off(weber, network):
    flags = "--candidates plots.csv --site-cost rent --rate 0.1 --radius 50 --vary cover=30%,60%,100%"
    out = weber(f"sweep cust.csv --weight pallets {flags}")
    assert out.numbers("penalized_objective", "cost_by_cover.csv") == approx([700, 900, 1200])
    assert out.numbers("n_clusters", "cost_by_cover.csv") == [1, 2, 3] and out.rows("cover=0.6/centers.csv")
    assert "Raising the required share from 30% to 100% raises the total cost from 700 to 1,200" in page_of(
        out
    )
    assert 'aria-label="Total cost against the required share"' in page_of(out)


def test_skipped_weight_stands_beside_every_share(weber, write_rows):
    write_rows("cust.csv", "lat,lon,pallets", [(33.75, -84.39, 10), (41.88, -87.62, 10), ("", "", 980)])
    out = weber("fit cust.csv --weight pallets -k 1 --within 1000 --effort 0")
    assert (out.summary["skipped_weight"], out.summary["skipped_share"]) == (980, 0.98)
    sentence = "98% of the weight is in rows that were skipped"
    assert sentence in out.stdout and page_of(out).count(sentence) == 3
    assert "(98% of the weight was skipped)</h1>" in page_of(out)
    assert sentence in weber("sweep cust.csv --weight pallets -k 1,2 --effort 0 --out ks").stdout
    assert "98% of the demand was skipped" in page_of(weber("compare out ks/k=2 --out both"))


def test_the_order_of_building_and_the_worst_loss_are_on_the_first_screen(weber, network):
    flags = "--candidates plots.csv --site-cost rent --rate 0.1 -k 3 --lose-each --build-order"
    page = page_of(weber(f"fit cust.csv --weight pallets {flags}"))
    assert "Build first: B, and then C. The worst site to lose is C, which would cost 200." in page
    assert ">Loss cost<" in page and ">Build order<" in page


def test_a_k_with_no_plan_is_marked(weber, network):
    out = weber("sweep cust.csv --weight pallets --capacity 20 -k 1..3")
    assert out.numbers("objective", "cost_by_k.csv") == approx([None, 1000, 0], abs=1e-3)
    assert [bool(row["no_plan"]) for row in out.rows("cost_by_k.csv")] == [True, False, False]
    assert out.summary["folders"] == ["k=2", "k=3"] and "no plan" in out.stdout
    assert "There is no plan for k = 1." in page_of(out)


def test_groups_have_a_today_too(weber, write_rows, network):
    write_rows("old.csv", "zone,name,x,y", [("W", "West", -200, 0), ("E", "East", 350, 0)])
    out = weber("fit cust.csv --weight pallets --by zone --fixed old.csv -k 2 --rate 0.1 --effort 0")
    assert (out.summary["baseline"]["penalized_objective"], out.summary["penalized_objective"]) == approx(
        (550, 100)
    )
    assert "2 new sites save 450" in page_of(out)


def test_suppliers_and_their_flows(weber, write_rows, network):
    write_rows("mills.csv", "name,x,y", [("=Mill", 100, 50)])
    flags = "--candidates plots.csv --site-cost rent --rate 0.1 --suppliers mills.csv --handling 2 -k 1"
    out = weber(f"fit cust.csv --weight pallets {flags}")
    [flow], page = out.rows("inbound.csv"), page_of(out)
    assert (flow["supplier_name"], flow["center_name"], flow["amount"]) == ("'=Mill", "B", "30")
    assert out.numbers("cost", "inbound.csv") == out.numbers("inbound_cost") == approx([150])
    assert sum(out.numbers("cost_to_serve", "assignments.csv")) == approx(300 + 150 + 60 + 400)
    assert '<i class="spot supplier" title="=Mill"' in page and f'stroke="{drawing.SUPPLY}' in page


def test_what_is_won_what_is_taken_from_our_own_and_the_profit(weber, write_rows, network):
    write_rows("rivals.csv", "name,x,y", [("Rival", 260, 0)])
    write_rows("old.csv", "name,x,y,rent", [("Old", -10, 0, 5)])
    write_rows("plots.csv", "name,x,y,rent", [("Mid", 90, 0, 7), ("East", 180, 0, 8), ("Far", 310, 0, 9)])
    flags = "--objective share --competitors rivals.csv --decay nearest --rate 3 --site-cost rent"
    flags += " --breakdown zone"
    out = weber(f"fit cust.csv --weight pallets --fixed old.csv --candidates plots.csv -k 3 {flags}")
    # Old wins the two western points today. Far adds the eastern one, and Mid only takes one from Old.
    summary, page = out.summary, page_of(out)
    assert (summary["captured"], summary["profit"]) == approx((30, 90 - 5 - 7 - 9))
    assert (summary["baseline"]["captured"], summary["baseline"]["taken_from_own"]) == approx((20, 10))
    assert [(row["gained"], row["baseline"]["gained"]) for row in summary["breakdown"]] == [(1, 0), (1, 1)]
    assert "2 new sites raise the profit from 55 to 69" in page and "spot competitor" in page
    assert "Mostly won by competitors" in page and f'stroke="{drawing.MARKED}' not in page
    assert (
        "New sites win 20, and the sites that stay lose 10 to them." in page
        and "14 more than today" in out.stdout
    )
