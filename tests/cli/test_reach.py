"""Market share, backup and groups through the command, and in its saved results."""

import pytest

import weber_dask as wd

SHARE = "--objective share --competitors rivals.csv --decay nearest"


def test_market_share_is_saved_loaded_and_scored_again(weber, write_rows, line):
    write_rows("ours.csv", "x,y", [(1, 0)])
    write_rows("rivals.csv", "name,x,y,attraction", [("Big", 31, 0, 3)])
    write_rows("plots.csv", "x,y,attraction", [(11, 0, 1), (31, 0, 1), (31, 0, 9)])
    summary = weber(f"fit line.csv -k 3 --fixed ours.csv --candidates plots.csv {SHARE} --effort 0.1").summary
    # The larger size beside the rival wins 9 parts in 12 of three points. The other site takes three of ours.
    assert summary["captured"] == pytest.approx(8.25)
    assert (summary["baseline"]["captured"], summary["baseline"]["taken_from_own"]) == (6, 3)
    assert wd.load("out").value == pytest.approx(8.25)
    write_rows("other.csv", "y,x", [(0, 30), (0, 2)])
    assert weber("assign other.csv --centers out --out again").summary["captured"] == pytest.approx(1.75)


def test_competitors_are_named_by_id_in_any_matrix(weber, write_rows):
    write_rows("homes.csv", "id,weight", [("p", 1), ("q", 2), ("r", 4)])
    write_rows("rivals.csv", "id", [("R",)])
    write_rows("ways.csv", "id,A,R,B", [("p", 1, 2, 9), ("q", 9, 2, 1), ("r", 9, 1, 9)])
    write_rows("turned.csv", "id,B,A,R", [("p", 1, 9, 2), ("q", 9, 9, 2), ("r", 1, 9, 2)])
    assert weber(f"fit homes.csv --weight weight --distances ways.csv -k 1 {SHARE}").summary["captured"] == 2
    assert weber("assign homes.csv --distances turned.csv --centers out --out again").summary["captured"] == 5


def test_a_decay_takes_a_unit_and_a_sweep_has_each_steps_share(weber, write_rows):
    write_rows("homes.csv", "lat,lon", [(40, -100), (40.1, -100), (40.3, -100)])
    write_rows("rivals.csv", "lat,lon", [(40.2, -100)])
    asked = "homes.csv --candidates homes.csv --objective share --competitors rivals.csv --effort 0"
    steps = weber(f"sweep {asked} -k 1..2 --decay exp:5000m").summary["by_k"]
    alone = weber(f"fit {asked} -k 2 --decay exp:5 --out alone").summary
    assert steps[0]["captured"] < steps[1]["captured"] == pytest.approx(alone["captured"])


def test_the_breakdown_counts_backup_and_a_result_keeps_it(weber, write_rows):
    write_rows("homes.csv", "x,y,area", [(0, 0, "west"), (2, 0, "west"), (30, 0, "east")])
    write_rows("sites.csv", "x,y", [(1, 0), (3, 0), (30, 0)])
    first = weber("assign homes.csv --centers sites.csv --radius 2 --backup 2 --breakdown area").summary
    assert [row["within"][0]["share"] for row in first["breakdown"]] == [0, 0.5]
    assert weber("assign homes.csv --centers out --out again").summary["covered"] == pytest.approx(1 / 3)
    message = weber.refuses(
        "fit homes.csv -k 1 --candidates sites.csv --radius 2 --cover-each 50% --breakdown area -o none"
    )
    assert "No plan keeps --cover-each 0.5" in " ".join(message.split())


def test_a_covering_plan_that_some_point_cannot_reach_is_scored_again(weber, write_rows):
    write_rows("ways.csv", "id,A,B", [("P", 1, ""), ("Q", 2, ""), ("R", "", 1)])
    fit = weber("fit ways.csv --metric precomputed --objective coverage --radius 5 -k 1 --out first")
    again = weber("assign ways.csv --metric precomputed --centers first")
    assert again.summary["objective"] == fit.summary["objective"] == 1
