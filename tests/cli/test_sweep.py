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
