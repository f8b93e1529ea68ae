"""A page is safe to send: it names no row unless asked to, and a confidential one places none."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from weber_dask import load

HOME = 52.1235, -1.6543


@pytest.fixture
def patients(write_rows):
    """Sixty homes in London, and one far away that gets a site of its own."""
    random = np.random.default_rng(0)
    places = [*(random.normal((51.5, -0.1), (0.012, 0.03), (60, 2)).round(6)), HOME]
    rows = [(f"Patient {row}", *place, 1 + row % 7) for row, place in enumerate(places)]
    write_rows("patients.csv", "name,lat,lon,visits", rows)
    return np.array(places)


def sent(out):
    """The files that say nothing of single rows."""
    return {
        name: text.decode() for name, text in out.contents().items() if re.match("report|cent|summ", name)
    }


@pytest.mark.parametrize("flags", ["", "--candidates patients.csv", "--within 1", "--objective worst"])
def test_no_text_or_exact_place_of_a_row_is_sent_by_default(weber, patients, flags):
    out = weber(f"fit patients.csv --weight visits -k 2 --effort 0 {flags}")
    assert not any("Patient" in text for text in sent(out).values()) and "Patient" not in out.stdout
    assert "London" in " ".join(row["place"] for row in out.rows()) and "GeoNames" in sent(out)["report.html"]
    assert not any(f"{value:.6f}" in sent(out)["report.html"] for value in patients[:60].ravel())


def test_names_appear_when_they_are_asked_for(weber, patients):
    out = weber("fit patients.csv --weight visits --name name -k 2 --effort 0")
    assert "near Patient 60" in out.summary["titles"] and "Patient 17" in sent(out)["report.html"]


def test_a_confidential_result_gives_no_home_away_wherever_it_is_used(weber, patients):
    first = weber("fit patients.csv --weight visits --name name -k 3 --effort 0 --confidential --out first")
    assert 1 in first.numbers("points") and load("first").n_clusters_ == 3
    again = weber("assign patients.csv --name name --centers first --out again")
    weber("fit patients.csv --weight visits --name name -k 2 --effort 0 --out open")
    compared = weber("compare open first --out compared")
    grown = weber("fit patients.csv --weight visits --name name --fixed first -k 4 --effort 0 --out grown")
    assert all(out.summary["confidential"] for out in (first, again, grown))
    assert not any(b"Patient" in text for text in compared.contents().values())
    for out in (first, again, grown, compared):
        page = sent(out)["report.html"]
        assert not any("Patient" in text for text in sent(out).values())
        assert not re.search(
            r"52\.12|1\.65|data row|Worst served|\d km [NESW]+ of", page[page.index("</svg>") :]
        )
        assert "fewer than 5 points has no figures" in page


def test_a_confidential_map_does_not_tell_where_in_its_cell_a_lone_site_is(weber, write_rows, patients):
    def markers(home):
        write_rows("patients.csv", "lat,lon", [*patients[:60], home])
        write_rows("sites.csv", "lat,lon", [(51.5, -0.1), home])
        page = sent(weber("assign patients.csv --centers sites.csv --confidential --overwrite"))[
            "report.html"
        ]
        return re.findall(r'<b class="[^>]*>', page), page[page.index("<svg") : page.index("</svg>")]

    assert markers(HOME) == markers(np.add(HOME, 0.02))


def test_the_titles_of_an_earlier_release_stay_out_of_a_comparison(weber, patients):
    weber("fit patients.csv --weight visits -k 2 --effort 0 --out new")
    path = shutil.copytree("new", Path("old")) / "summary.json"
    record = json.loads(path.read_bytes()) | {
        "format_version": 2,
        "titles": ["near Patient 1", "near Patient 2"],
    }
    del record["locations"]
    path.write_text(json.dumps(record))
    page = sent(weber("compare old new"))["report.html"]
    assert "Patient" not in page and "near London" in page


def test_the_site_files_of_a_confidential_result_keep_a_later_run_confidential(weber, write_rows, patients):
    write_rows("old.csv", "lat,lon", [(51.5, -0.1), (55.0, -3.0)])
    weber("fit patients.csv --closable old.csv -k 2 --effort 0 --confidential --export xlsx,gpkg --out first")
    shutil.copy("first/centers.csv", "copy.csv")
    names = ("centers.csv", "closed.csv", "centers.geojson", "plan.xlsx:Sites", "plan.gpkg:sites")
    for sites in ("copy.csv", *(f"first/{name}" for name in names)):
        out = weber(f"assign patients.csv --name name --centers {sites} --overwrite")
        assert out.summary["confidential"] and "confidential" not in out.summary["site_names"], sites
        assert "Patient" not in sent(out)["report.html"]
    assert weber("fit patients.csv --fixed copy.csv -k 3 --effort 0 --overwrite").summary["confidential"]
    for role in ("--suppliers copy.csv", "--objective share --decay nearest --competitors first"):
        out = weber(f"assign patients.csv --name name --centers old.csv {role} --overwrite")
        assert out.summary["confidential"] and "Patient" not in sent(out)["report.html"]
        for result in (out, weber("assign patients.csv --centers out --overwrite --out again")):
            assert b'<i class="spot' not in result.contents()["report.html"]
    assert "confidential" not in weber("assign patients.csv --centers old.csv --overwrite").rows()[0]
