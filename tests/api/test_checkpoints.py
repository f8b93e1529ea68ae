import json
import shutil
from itertools import count

import numpy as np
import pytest

from weber_dask import PaperSolver, WeberClustering, sweep
from weber_dask._engine.points import Points
from weber_dask._output.checkpoint import CHECKPOINT_FILES, Checkpoint, _encode, _read
from weber_dask._output.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore:Stopped after")

# Fractional parts of multiples of two irrational numbers: even, and the same on every machine.
SPREAD = np.arange(320_000)[:, None] * np.array([0.7548776662466927, 0.5698402909980532]) % 1 * 10
SMALL, LARGE = SPREAD[:200], SPREAD[:80_000]

PAPER = {"solver": PaperSolver(mu=(1, 0.1)), "max_iter": 8}
RUNS = {
    "small": (SMALL, {"n_clusters": 6, "effort": 0.3, "n_init": 2}),
    "natural k": (SMALL + 30 * (np.arange(200) % 3)[:, None], {"effort": 0.1, "n_init": 2}),
    "large": (LARGE, {"n_clusters": 4, "effort": 0.01, "tol": 1e-6, "standardize": True}),
    "large, a penalty": (SPREAD, {"penalty": 1e5, "effort": 0.01, "tol": 1e-3}),
    "large, a start": (LARGE, {"n_clusters": 3, "effort": 0, "init": SMALL[:3]}),
    "paper": (SMALL, {"n_clusters": 4, "n_init": 2, **PAPER}),
    "paper, merging": (SMALL, {"penalty": 40, **PAPER}),
    "sweep": (LARGE, {"ks": [1, 2, 3], "fixed_centers": SMALL[:1], "effort": 0.01}),
}


def answer(points, **settings):
    if "ks" in settings:
        models = sweep(points, **settings).values()
    else:
        models = [WeberClustering(**settings).fit(points)]
    return [
        (m.cluster_centers_.tobytes(), m.objective_, m.n_iter_, m.stop_reason_, m.history_) for m in models
    ]


@pytest.fixture
def interrupted(monkeypatch):
    """Run with Ctrl-C pressed after the given number of calls of a method. None if that cut it short."""

    def run(owner, name, n_calls, points, **settings):
        method, calls = getattr(owner, name), count(1)

        def stopping(*arguments):
            result = method(*arguments)
            if next(calls) == n_calls:
                raise KeyboardInterrupt
            return result

        with monkeypatch.context() as patch:
            patch.setattr(owner, name, stopping)
            try:
                return answer(points, **settings)
            except KeyboardInterrupt:
                return None

    return run


@pytest.mark.parametrize("name", RUNS)
def test_a_run_stopped_after_every_step_ends_with_the_same_bits(interrupted, tmp_path, name):
    points, settings = RUNS[name]
    results = []
    while not any(results):
        assert len(results) < 200, "resuming makes no progress"
        # Only the first call is given the seed: the checkpoint must keep it.
        seed = None if results else 7
        results.append(
            interrupted(Checkpoint, "note", 1, points, checkpoint=tmp_path, random_state=seed, **settings)
        )
    assert len(results) > 3
    assert results[-1] == answer(points, random_state=7, **settings)


@pytest.mark.parametrize("n_passes", [1, 2, 3, 4])
def test_a_run_stopped_in_a_pass_ends_with_the_same_bits(interrupted, tmp_path, n_passes):
    points, settings = RUNS["large"]
    assert (
        interrupted(Points, "reduce", n_passes, points, checkpoint=tmp_path, random_state=7, **settings)
        is None
    )
    assert answer(points, checkpoint=tmp_path, random_state=7, **settings) == answer(
        points, random_state=7, **settings
    )


def test_a_finished_run_returns_its_result_without_solving(tmp_path):
    first, again = (
        WeberClustering(4, effort=0, checkpoint=tmp_path / "new" / "state").fit(LARGE) for _ in "12"
    )
    assert np.array_equal(again.cluster_centers_, first.cluster_centers_)
    assert np.array_equal(again.labels_, first.labels_)
    assert again.n_passes_ == 2 < first.n_passes_


@pytest.fixture
def kept(tmp_path):
    """A function that fits with one checkpoint, which it has already filled."""

    def fit(points=SMALL, weights=None, **changes):
        settings = {"n_clusters": 3, "effort": 0, "random_state": 0, "checkpoint": tmp_path} | changes
        return WeberClustering(**settings).fit(points, sample_weight=weights)

    fit()
    return fit


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"n_clusters": 4}, "n_clusters was 3 and is now 4"),
        ({"metric": "l1"}, "metric was l2 and is now l1"),
        ({"random_state": 1}, "random_state was 0 and is now 1"),
        *(({name: SMALL[:3]}, name) for name in ("init", "fixed_centers", "candidates")),
        *(({name: 2}, name) for name in ("effort", "n_init", "tol", "max_iter", "outlier_distance")),
        ({"standardize": True}, "standardize"),
        ({"solver": "paper"}, "solver"),
        ({"points": SMALL[:-1]}, "rows was 200 and is now 199"),
        ({"points": SMALL[:, :1]}, "columns"),
        ({"points": SMALL[::-1]}, "coordinates"),
        ({"weights": np.full(200, 2)}, "weights"),
    ],
)
def test_another_problem_is_refused_with_the_reason(kept, tmp_path, changes, reason):
    before = (tmp_path / CHECKPOINT_FILES[0]).read_bytes()
    with pytest.raises(ValueError, match=f"checkpoint.*{reason}"):
        kept(**changes)
    assert (tmp_path / CHECKPOINT_FILES[0]).read_bytes() == before


def test_the_same_problem_in_other_words_is_accepted(kept):
    again = kept(SMALL.tolist(), np.ones(200), metric="euclidean", effort=0.0, n_clusters=np.int8(3))
    assert again.objective_ == kept(checkpoint=None).objective_


def test_a_damaged_file_is_named_or_gives_the_right_answer(kept, tmp_path):
    path, right = tmp_path / CHECKPOINT_FILES[0], kept().cluster_centers_
    whole = path.read_bytes()
    for content in (b"", b"not an archive", whole[: len(whole) // 2], whole[:-1]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"checkpoint\.npz.*damaged"):
            kept()
        assert path.read_bytes() == content

    def stored():
        return _encode(*_read(Folder(tmp_path)))

    path.write_bytes(whole)
    intact = stored()
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ (1 << place % 8)]) + whole[place + 1 :])
        try:
            centers = right if stored() == intact else kept().cluster_centers_
        except ValueError as error:
            assert "damaged" in str(error), place
        else:
            assert np.array_equal(centers, right), place


def test_a_write_that_was_cut_short_is_ignored(kept, tmp_path):
    (tmp_path / CHECKPOINT_FILES[1]).write_bytes(b"PK")
    assert kept().objective_ == kept(checkpoint=None).objective_


def test_a_newer_version_is_refused(kept, tmp_path):
    header = json.dumps({"format_version": 4}).encode()
    np.savez(tmp_path / CHECKPOINT_FILES[0], header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        kept()


def test_a_file_is_no_checkpoint_folder(kept, tmp_path):
    with pytest.raises(ValueError, match="must be a folder"):
        kept(checkpoint=tmp_path / CHECKPOINT_FILES[0])


@pytest.mark.parametrize(("name", "run"), [("default", "large"), ("paper", "paper, merging")])
def test_the_samples_of_version_1_resume(repository, tmp_path, name, run):
    points, settings = RUNS[run]
    folder = shutil.copytree(repository / "tests" / "samples" / "checkpoint-v1" / name, tmp_path / name)
    with np.load(folder / CHECKPOINT_FILES[0]) as archive:
        [state] = json.loads(archive["header"].tobytes())["states"]
    model = WeberClustering(checkpoint=folder, **settings).fit(points)
    assert model.history_[: state["n_iter"]] == state["history"]
    assert model.n_iter_ > state["n_iter"] > 0
    assert model.objective_ == pytest.approx(-model.score(points), rel=1e-12)
    stopped = state["history"][-1]
    assert model.penalized_objective_ < stopped["objective"] + (model.penalty or 0) * stopped["n_clusters"]
