import errno
import json
from itertools import count

import pytest

from weber_dask._output.draft import drafting, open_result
from weber_dask._output.folder import Folder

FIT = ["centers.csv", "report.html", "labels.zarr"]
SWEEP = ["k=2/centers.csv", "cost_by_k.csv", "report.html"]


def publish(location, stamp, names=FIT, **options):
    with drafting(location, **options) as draft:
        draft.require_room(names)
        for name in names:
            if name.endswith(".zarr"):
                array = Folder(draft.url(name))
                for part in ("zarr.json", "c/0", f"c/{len(stamp)}"):
                    array.write(part, stamp.encode())
            else:
                draft.write(name, stamp.encode())
            if name.startswith("k=2/"):
                draft.write_summary({"stamp": stamp}, within="k=2")
        draft.write_summary({"stamp": stamp})
        draft.commit()


def contents(location):
    folder = Folder(location)
    return {name: folder.read(name) for name in folder.files()}


def visible(location):
    return {name: data for name, data in contents(location).items() if not name.startswith(".weber-dask")}


@pytest.fixture(params=["disk", "url"])
def place(request, tmp_path):
    yield str(tmp_path) if request.param == "disk" else f"memory://{tmp_path.name}"
    Folder(f"memory://{tmp_path.name}").remove("")


def test_nothing_is_replaced_without_leave(place):
    publish(place, "old")
    before = contents(place)
    with pytest.raises(FileExistsError, match="already holds a result"):
        publish(place, "newer")
    assert contents(place) == before


def test_a_replacement_leaves_nothing_of_the_earlier_result_and_all_other_files(place):
    publish(f"{place}/fresh", "newer", SWEEP)
    publish(f"{place}/out", "old")
    mine = {"notes.txt": b"mine", "assignments.csv": b"mine", "labels.zarr/notes.txt": b"mine"}
    for name, data in mine.items():
        Folder(f"{place}/out").write(name, data)
    publish(f"{place}/out", "newer", SWEEP, overwrite=True)
    assert contents(f"{place}/out") == contents(f"{place}/fresh") | mine


@pytest.mark.parametrize("name", ["centers.csv", "summary.json"])
def test_a_strangers_file_with_one_of_our_names_is_never_lost(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match=name):
        publish(tmp_path, "new")
    with pytest.warns(UserWarning, match="is kept as"):
        publish(tmp_path, "new", overwrite=True)
    assert (tmp_path / name.replace(".", ".kept-1.")).read_text() == "mine"
    assert open_result(tmp_path)[1]["stamp"] == "new"


def test_an_edited_list_of_files_cannot_delete_other_files(tmp_path):
    out = tmp_path / "out"
    publish(out, "old")
    precious = [tmp_path / "above.csv", out / "beside.csv"]
    for path in precious:
        path.write_text("mine")
    record = json.loads((out / "summary.json").read_text())
    record["files"] += ["../above.csv", "beside.csv", str(precious[0]), "", ".", 7]
    (out / "summary.json").write_text(json.dumps(record))
    publish(out, "newer", overwrite=True)
    assert [path.read_text() for path in precious] == ["mine", "mine"]


def test_links_are_not_followed(tmp_path):
    out, elsewhere = tmp_path / "out", tmp_path / "elsewhere"
    publish(out, "old", SWEEP)
    (out / "k=2").rename(elsewhere)
    (out / "k=2").symlink_to(elsewhere)
    (out / "report.html").rename(elsewhere / "report.html")
    (out / "report.html").symlink_to(elsewhere / "report.html")
    before = contents(elsewhere)
    with pytest.warns(UserWarning, match="is kept as"):
        publish(out, "newer", SWEEP, overwrite=True)
    assert contents(elsewhere) == before
    assert (out / "k=2" / "centers.csv").read_text() == "newer"


def test_names_with_wildcards_are_plain_names(tmp_path):
    publish(tmp_path / "run1", "other")
    before = contents(tmp_path / "run1")
    publish(tmp_path / "run[1]", "old")
    publish(tmp_path / "run[1]", "newer", overwrite=True)
    assert contents(tmp_path / "run1") == before
    assert open_result(tmp_path / "run[1]")[1]["stamp"] == "newer"


def test_a_second_writer_is_refused_and_disturbs_nothing(tmp_path):
    with drafting(tmp_path) as first:
        first.write("centers.csv", b"first")
        with pytest.raises(FileExistsError, match="Another run"):
            publish(tmp_path, "second", overwrite=True)
        first.write_summary({})
        first.commit()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["centers.csv", "summary.json"]


def test_a_failure_leaves_no_folder_where_there_was_none(tmp_path):
    with pytest.raises(KeyError), drafting(tmp_path / "a" / "b") as draft:
        draft.write("centers.csv", b"half")
        raise KeyError
    assert not list(tmp_path.iterdir())


def test_a_swap_that_an_earlier_release_left_pending_is_finished(place):
    publish(f"{place}/out", "old")
    publish(f"{place}/out/.weber-dask/staged", "newer")
    Folder(f"{place}/out").write(".weber-dask/clear-for-summary.json", b"")
    assert open_result(f"{place}/out")[1]["stamp"] == "newer"


def test_many_files_are_moved_behind_a_url(s3, monkeypatch):
    monkeypatch.setattr("weber_dask._output.folder._COPIES_IN_A_TASK", 2)
    folder, names = Folder("s3://bucket/moves"), ["a", "b/c", "d", "e[1]", "e1"]
    for name in [*names, ".incomplete-0"]:
        folder.write(f"from/{name}", name.encode())
    folder.move("from", "to")
    assert contents("s3://bucket/moves") == {f"to/{name}": name.encode() for name in names}


class Death(BaseException):
    pass


@pytest.mark.parametrize("failure", [Death(), OSError(errno.ENOSPC, "No space left")], ids=["kill", "full"])
@pytest.mark.parametrize(("earlier", "later"), [(FIT, FIT), (SWEEP, FIT), (FIT, SWEEP)])
def test_a_stop_at_any_step_leaves_one_whole_result(place, monkeypatch, failure, earlier, later):
    publish(f"{place}/old", "old", earlier)
    publish(f"{place}/new", "newer", later)
    old, new = contents(f"{place}/old"), contents(f"{place}/new")
    survivors = []
    for step in count():
        out = f"{place}/{step}"
        publish(out, "old", earlier)
        with monkeypatch.context() as patch:
            fail_from(step, failure, patch)
            try:
                publish(out, "newer", later, overwrite=True)
            except (Death, OSError):
                pass
            else:
                break
        if "summary.json" in visible(out):
            assert visible(out) in (old, new)
        survivors.append(open_result(out)[1]["stamp"])
        assert visible(out) == {"old": old, "newer": new}[survivors[-1]]
        publish(out, "newer", later, overwrite=True)
        assert contents(out) == new
    assert survivors == sorted(survivors, reverse=True)
    assert set(survivors) == {"old", "newer"}


def fail_from(step, failure, patch):
    """Let `step` changes through, then fail every one: a dead process clears nothing away either."""
    steps = count()

    def guard(owner, name):
        original = getattr(owner, name)

        def guarded(*arguments, **options):
            if next(steps) >= step:
                raise failure
            return original(*arguments, **options)

        patch.setattr(owner, name, guarded)

    for name in ("create", "move", "remove", "flush"):
        guard(Folder, name)
    for system in (Folder(".").fs, Folder("memory://").fs):
        guard(type(system), "rm_file")
