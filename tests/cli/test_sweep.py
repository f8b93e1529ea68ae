from pytest import approx

from weber_dask import load


def test_a_sweep_gives_the_best_cost_for_each_k(weber, line):
    out = weber("sweep line.csv -k 1..3 --within 1")
    assert (out.summary["kind"], out.summary["ks"]) == ("sweep", [1, 2, 3])
    assert sorted(out.contents()) == sorted(
        ["summary.json", "report.html", "cost_by_k.csv"]
        + [f"k={k}/{name}" for k in (1, 2, 3) for name in ("summary.json", "centers.csv")]
    )
    assert list(out.rows("cost_by_k.csv")[0]) == ["k", "objective", "saving", "mean_distance", "within_1"]
    assert out.numbers("objective", "cost_by_k.csv") == approx([92, 32, 6])
    assert out.numbers("saving", "cost_by_k.csv") == approx([None, 60, 26])
    assert out.numbers("mean_distance", "cost_by_k.csv") == approx([92 / 9, 32 / 9, 6 / 9])
    assert out.numbers("max_distance", "k=3/centers.csv") == approx([1, 1, 1])
    assert "within 1" in out.stdout


def test_one_k_of_a_sweep_is_what_load_and_assign_take(weber, line):
    weber("sweep line.csv -k 3,2 --out sweep")
    model = load("sweep/k=3")
    assert sorted(model.cluster_centers_[:, 0]) == approx([1, 11, 31])
    assert not hasattr(model, "labels_")
    assert weber("assign line.csv --centers sweep/k=2").summary["objective"] == approx(32)
    assert "such as sweep/k=2" in weber.refuses("assign line.csv --centers sweep --out o")


def test_a_sweep_can_start_from_the_existing_sites_alone(weber, write_rows, line):
    write_rows("today.csv", "name,x,y", [("Old", 0, 0)])
    out = weber("sweep line.csv -k 1..3 --fixed today.csv")
    assert out.numbers("objective", "cost_by_k.csv") == approx([129, 38, 7])
    assert [row["name"] for row in out.rows("k=3/centers.csv")] == ["Old", "", ""]


def test_a_shorter_sweep_replaces_all_of_a_longer_one(weber, line):
    weber("sweep line.csv -k 1..4")
    out = weber("sweep line.csv -k 2..6:4 --overwrite")
    assert sorted(path.name for path in out.folder.glob("k=*")) == ["k=2", "k=6"]


def test_a_sweep_beyond_the_number_of_distinct_places_finishes(weber, write_rows):
    write_rows("twice.csv", "x,y", [(0, 0), (5, 0)] * 3)
    out = weber("sweep twice.csv -k 2..4")
    assert out.numbers("k", "cost_by_k.csv") == [2, 3, 4]
    assert out.numbers("objective", "cost_by_k.csv") == [0, 0, 0]
    assert "too few distinct points" in out.stderr


def test_values_are_sorted_and_taken_once_whatever_their_units(weber, towns):
    out = weber("sweep towns.csv -k 1 --effort 0 --vary radius=90,50km,50,30000m")
    assert out.numbers("radius", "cost_by_radius.csv") == [30, 50, 90]


def test_a_k_that_the_given_sites_rule_out_has_no_plan(weber, line, write_rows):
    write_rows("old.csv", "x,y", [(1, 0), (11, 0)])
    write_rows("new.csv", "x,y", [(31, 0)])
    out = weber("sweep line.csv --fixed old.csv --candidates new.csv -k 1..4")
    assert out.numbers("objective", "cost_by_k.csv") == [None, 64, 6, None]
    assert "fewer than the 2" in weber.refuses("sweep line.csv --fixed old.csv -k 1 --out no")


def test_each_step_is_worded_with_its_own_backup(weber, line):
    out = weber("sweep line.csv --candidates line.csv -k 2 --objective coverage --radius 2 --vary backup=1,2")
    page = out.contents()["report.html"].decode()
    assert "66.7% of the demand is within 2." in page and "from 66.7% to 33.3%" in page
