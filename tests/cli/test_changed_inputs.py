"""--resume never presents an old result, or carries on old work, for input that has changed."""

import os
from pathlib import Path

import geopandas as gpd
import pytest

from weber_dask._output import publication
from weber_dask._readers.dataset import Dataset


def aged(path, text):
    """A file that looks older than any result, as one does that is moved in."""
    Path(path).write_text(text)
    os.utime(path, (1e9, 1e9))


CHANGES = {
    "b.csv is no longer": lambda: Path("parts/b.csv").unlink(),
    "c.csv has joined": lambda: aged("parts/c.csv", "x,y\n9,9\n"),
    "b.csv has changed": lambda: aged("parts/b.csv", "x,y\n5,5\n"),
}


@pytest.fixture
def parts(weber):
    Path("parts").mkdir()
    aged("parts/a.csv", "x,y\n0,0\n1,0\n")
    aged("parts/b.csv", "x,y\n5,0\n6,0\n")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("change", CHANGES)
def test_the_change_is_named_before_any_parsing(weber, parts, monkeypatch, change, finished):
    with monkeypatch.context() as patch:
        if not finished:
            patch.setattr(publication, "_commit", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        weber.ends(0 if finished else 130, "fit parts -k 2 --out out")
    CHANGES[change]()
    monkeypatch.setattr(Dataset, "points", lambda *_: pytest.fail("The tables were parsed."))
    assert change in weber.refuses("fit parts -k 2 --out out --resume")


@pytest.mark.parametrize("name", ["centers.csv", "report.html"])
def test_a_result_that_lost_a_file_is_not_finished(weber, parts, name):
    weber("fit parts -k 2")
    assert "already holds the finished result" in weber("fit parts -k 2 --resume").stderr
    Path("out", name).unlink()
    assert f"{name} has gone" in weber.refuses("fit parts -k 2 --out out --resume")


@pytest.mark.parametrize("line", ["fit a.shp -k 1", "fit b.csv --candidates a.shp -k 1"])
@pytest.mark.parametrize("name", ["a.dbf", "a.prj"])
def test_a_shapefile_changes_with_the_files_beside_it(weber, line, name):
    gpd.GeoDataFrame({"w": [1, 2]}, geometry=gpd.points_from_xy([1, 2], [50, 51]), crs=4326).to_file("a.shp")
    aged("b.csv", "lat,lon\n50,1\n")
    weber(line)
    assert "already holds the finished result" in weber(f"{line} --resume").stderr
    os.utime(name, (later := Path("out/summary.json").stat().st_mtime + 5, later))
    assert f"{name} has changed since" in weber.refuses(f"{line} --out out --resume")


def test_a_glob_of_sites_changes_with_its_files(weber, parts):
    weber(line := "fit parts/a.csv --candidates parts/*.csv -k 1")
    CHANGES["c.csv has joined"]()
    assert "c.csv has joined" in weber.refuses(f"{line} --out out --resume")
