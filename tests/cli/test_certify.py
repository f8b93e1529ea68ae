from pytest import approx


def test_a_fit_says_what_is_proven(weber, line):
    out = weber("fit line.csv -k 3 --certify")
    assert out.summary["lower_bound"] == approx(6, rel=1e-4)
    assert out.summary["proof"].startswith("No plan is more than 0.0")
    assert out.summary["proof"] in out.stdout


def test_a_network_is_compared_with_the_best_of_its_size_and_left_as_it_is(weber, write_rows, line):
    write_rows("sites.csv", "x,y", [(0, 0), (10, 0), (33, 0)])
    out = weber("assign line.csv --centers sites.csv --certify")
    assert (out.summary["objective"], out.summary["centers"]) == (12, [[0, 0], [10, 0], [33, 0]])
    assert 5.9 < out.summary["lower_bound"] <= 6
    assert "No plan with 3 sites is more than 51% cheaper." in out.stdout


def test_a_sweep_has_a_gap_for_each_k(weber, line):
    out = weber("sweep line.csv -k 1..3 --certify 1%")
    assert out.numbers("lower_bound", "cost_by_k.csv") == approx([92, 32, 6], rel=0.011)


def test_too_many_dimensions_are_refused(weber, write_rows):
    write_rows("wide.csv", "a,b,c,d", [(i, i % 2, i % 3, i % 4) for i in range(9)])
    for command in ("fit wide.csv -k 2", "assign wide.csv --centers wide.csv"):
        assert "--certify cannot bound" in weber.refuses(f"{command} --columns a,b,c,d --certify --out out")
