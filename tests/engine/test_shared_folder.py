"""Tasks that fail, run twice or come late must not harm the files of those that succeeded."""

from contextlib import suppress

import pytest

from weber_dask._engine.locations import shared_folder
from weber_dask._output.draft import drafting
from weber_dask._output.folder import Folder


@pytest.fixture(params=["disk", "s3"])
def out(request, tmp_path):
    if request.param == "disk":
        return str(tmp_path / "out")
    request.getfixturevalue("s3")
    return f"s3://bucket/{tmp_path.name}"


def contents(location):
    folder = Folder(location)
    return {name: folder.read(name) for name in folder.files() if name != "summary.json"}


def commit(draft):
    draft.written.append("assignments/a/part")
    draft.write_summary({})
    draft.commit()


def test_an_attempt_that_fails_leaves_the_file_of_another_whole(out):
    with drafting(out) as draft:
        with shared_folder(f"{draft.url()}/assignments") as folder:
            folder.write("a/part", b"whole")
            with pytest.raises(ConnectionError), folder.create("a/part") as file:
                file.write(b"wh")
                file.close()  # As a compressor does on its way out.
                raise ConnectionError
        commit(draft)
    assert contents(out) == {"assignments/a/part": b"whole"}


@pytest.mark.parametrize("ends", ["before the commit", "after the run", "in the next run"])
def test_an_attempt_that_ends_late_changes_nothing(out, ends):
    def end_late(now):
        if now == ends:
            with suppress(FileNotFoundError):
                late.__exit__(None, None, None)

    with drafting(out) as draft:
        with shared_folder(f"{draft.url()}/assignments") as folder:
            late = folder.create("a/part")
            late.__enter__().write(b"first")
            folder.write("a/part", b"first")
        end_late("before the commit")
        commit(draft)
    end_late("after the run")
    assert contents(out) == {"assignments/a/part": b"first"}
    with drafting(out, overwrite=True) as draft:
        with shared_folder(f"{draft.url()}/assignments") as folder:
            folder.write("a/part", b"second")
        end_late("in the next run")
        commit(draft)
    assert contents(out) == {"assignments/a/part": b"second"}
