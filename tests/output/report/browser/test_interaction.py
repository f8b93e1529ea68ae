import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import weber_dask
from weber_dask import Sites, WeberClustering
from weber_dask._cli import main
from weber_dask._output.report.page import render_report

HOSTILE = [
    "<script>console.error(1)</script>",
    "<img src=missing.png onerror=console.error(1)>",
    "\"'></td></table><!--",
    "=HYPERLINK(A1)",
    "{{ 7 * 7 }} &amp; ${x}",
    "</title></style></pre><b>",
]
SITES = [[40.7, -74], [34, -118.2], [41.9, -87.6], [32.8, -96.8], [47.6, -122.3], [25.8, -80.2], [-60, 0]]
NAMES = ["Depot 10", "Depot 9", "Mid", "alpha", "Zulu", "Émile", "Depot 1"]


@pytest.fixture(params=["chromium", "firefox"])
def browser(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def show(tmp_path):
    """Opens a page. Whatever a test then does must raise no error, and leave the network idle."""
    path, used = tmp_path / "report.html", []

    def open_page(browser, page, *size):
        path.write_text(page, encoding="utf-8")
        browser.open(path, *size)
        used.append(browser)

    yield open_page
    assert used[0].complaints() == []
    assert not hasattr(used[0], "requests") or used[0].requests() == [path.as_uri()]


@pytest.fixture(scope="module")
def us(repository, tmp_path_factory):
    """The model of some given sites, and its page for the larger cities."""
    header, *rows = (repository / "workflows/data/us_cities.csv").read_text(encoding="utf-8").splitlines()
    path = tmp_path_factory.mktemp("us") / "cities.csv"
    large = [row for row in rows if int(row.rpartition(",")[2]) > 60_000]
    path.write_text("\n".join([header, *large, "</script>São <b>,US,39,-100,7"]), encoding="utf-8")
    data = weber_dask.read(path, weight="population", name="name")
    model = WeberClustering(7, metric="great_circle", fixed_centers=Sites(SITES, names=NAMES)).fit(data)
    return model, model.report(data).html


def view_of(browser):
    names = "['--zoom', '--left', '--bottom']"
    zoom, left, bottom = browser.each(".map", f"{names}.map(name => +e.style.getPropertyValue(name))")[0]
    return zoom, left + 0.5 / zoom, bottom + 0.5 / zoom


def test_the_browser_would_notice_errors_and_requests(chromium, tmp_path):
    path = tmp_path / "bad.html"
    path.write_text("<img src=missing.png><script>undefinedName</script>")
    chromium.open(path)
    assert "undefinedName" in str(chromium.complaints())
    assert (tmp_path / "missing.png").as_uri() in chromium.requests()


def test_a_laptop_shows_the_answer_the_whole_map_and_names_that_do_not_overlap(browser, show, us):
    show(browser, us[1])
    width, height = browser.evaluate("[innerWidth, innerHeight]")
    assert height <= 650
    for box in browser.boxes("h1, .figures, .map, .markers b"):
        assert box["top"] >= 0 and box["bottom"] <= height and box["right"] <= width
    boxes = [box for box in browser.boxes(".label, .markers b") if box["width"]]
    left, right, top, bottom = (
        np.array([box[side] for box in boxes]) for side in ("left", "right", "top", "bottom")
    )
    overlaps = (left[:, None] < right - 2) & (top[:, None] < bottom - 2)
    assert len(boxes) > 25
    assert [(boxes[i], boxes[j]) for i, j in np.argwhere(np.triu(overlaps & overlaps.T, 1))] == []
    assert "Depot 1, " in browser.texts(".arrow")[0]


def test_the_table_sorts_amounts_from_the_largest_and_names_from_a(browser, show, us):
    show(browser, us[1])

    def order_by(title):
        browser.click(f"#sites th:nth-child({browser.texts('#sites th').index(title) + 1}) span")
        return [int(site) for site in browser.texts("#sites td:first-child")]

    weights, costs = (us[0].sites_[name].to_numpy() for name in ("weight", "cost"))
    assert order_by("Demand") == np.argsort(-weights).tolist()
    assert order_by("Demand") == np.argsort(weights).tolist()
    # The last site serves nobody, so it has no average, and stays last either way.
    by_mean = np.argsort(costs[:6] / weights[:6]).tolist()
    assert order_by("Average distance (km)") == [*by_mean[::-1], 6]
    assert order_by("Average distance (km)") == [*by_mean, 6]
    assert order_by("Name") == [3, 6, 1, 0, 5, 2, 4]


def test_a_selected_site_shows_its_details_on_the_screen(browser, show, us):
    show(browser, us[1])
    for selector, title in (
        ('.markers [data-site="4"]', "Site 4, Zulu"),
        ('tr[data-site="3"]', "Site 3, alpha"),
    ):
        browser.click(selector)
        assert browser.texts("#selection h3") == [title]
        assert browser.texts(".markers .picked") == browser.texts("tr.picked td:first-child") == [title[5]]
        assert 0 < browser.boxes("#selection")[0]["top"] < browser.boxes("#selection")[0]["bottom"] <= 650
    assert "Houston" in browser.texts("#selection dd")[-1]
    browser.click('[data-action="locate"]')
    spot = browser.middle('.markers [data-site="3"]')
    under = browser.evaluate(f"document.elementsFromPoint{spot}.map(e => e.dataset.site).filter(Boolean)")
    assert under == ["3", "3"] and view_of(browser)[0] == 3
    assert browser.boxes(".zoom")[0]["top"] >= 0
    for _ in range(2):
        browser.click('[data-zoom="2"]')
    assert browser.middle('.markers [data-site="3"]') == pytest.approx(spot, abs=2)


def test_the_mouse_zooms_where_it_points_drags_and_resets(browser, show, us):
    show(browser, us[1])
    browser.click('.markers [data-site="4"]')
    box = browser.boxes(".map .canvas")[0]
    x, y = round(box["x"] + 0.7 * box["width"]), round(box["y"] + 0.5 * box["height"])
    browser.mouse([(x, y)], times=2)
    assert view_of(browser) == pytest.approx((2, 0.6, 0.5), abs=0.01)
    browser.press("Escape")
    browser.click('[data-zoom="2"]')
    assert view_of(browser) == pytest.approx((4, 0.6, 0.5), abs=0.01)
    assert browser.texts(".scale") == ["200 km"]
    picked = browser.texts("#selection h3")
    browser.mouse([(x, y), (x - 100, y), (x - 200, y)])
    assert view_of(browser) == pytest.approx((4, 0.6 + 50 / box["width"], 0.5), abs=0.01)
    assert browser.texts("#selection h3") == picked
    browser.click('[data-zoom="0"]')
    assert view_of(browser) == (1, 0.5, 0.5)


def test_the_keyboard_alone_searches_moves_selects_and_sorts(browser, show, us):
    show(browser, us[1])
    browser.press("Tab", *"sao <")
    assert browser.texts(".found b") == ["</script>São <b>"]
    assert "all " in browser.texts("#scope")[0]
    browser.press("Enter")
    assert browser.texts("#selection h3") == ["Site 3, alpha"]
    assert browser.each(".pin", "e.dataset.name") == ["</script>São <b>"]
    browser.press(*["Tab"] * 4, "Escape", "+", "ArrowRight", "ArrowUp")
    assert view_of(browser) == pytest.approx((2, 0.6, 0.6))
    browser.press("0", "Tab", "Tab", "Enter")
    assert (view_of(browser), browser.texts("#selection h3")) == ((1, 0.5, 0.5), ["Site 1, Depot 9"])
    browser.press("Escape")
    assert browser.texts("#selection") == []
    browser.each("#sites th:last-child span", "e.focus()")
    browser.press("Enter", "Tab", "ArrowDown", "Enter")
    assert browser.texts("#selection h3") == ["Site 1, Depot 9"]  # The second from the west.
    for _ in range(5):
        browser.press("ArrowDown")
        assert browser.boxes("tr:focus")[0]["bottom"] <= browser.boxes("#selection")[0]["top"]
    browser.press("Enter")
    row = browser.each("tr:focus", "e.dataset.site")
    browser.click('[data-action="close"]')
    assert (browser.texts("#selection"), browser.each("tr:focus", "e.dataset.site")) == ([], row)


def test_the_search_finds_towns_however_they_are_spelt(chromium, show, make_run, make_assignment):
    places = np.array([[51.0, 17.0], [34.0, 109.0], [38.0, -90.0], [-33.0, 151.0]])
    show(chromium, make_run(places, make_assignment(places, "great_circle"), crs="EPSG:4326").page())

    def found(text):
        chromium.each("input", f'(e.value = "{text}", e.dispatchEvent(new Event("input")))')
        return chromium.texts(".found button")

    expected = {"Wroclaw": "Wrocław, PL → Site 0", "lodz": "Łódź, PL → Site 0", "Xi'an": "Xi’an, CN → Site 1"}
    for text, start in (expected | {"saint louis": "St. Louis, US → Site 2"}).items():
        assert any(entry.startswith(start) for entry in found(text)), text
    assert {"Springfield, MO, US", "Springfield, MA, US"} <= {
        own.split(" →")[0] for own in found("springfield")
    }


def test_a_phone_pinches_taps_and_keeps_the_site_column(chromium, show, us):
    show(chromium, us[1], 360, 740)
    assert chromium.evaluate("document.documentElement.scrollWidth") <= 360
    assert min(chromium.each(".markers b", "parseFloat(getComputedStyle(e).fontSize)")) >= 11
    x, y = chromium.middle(".map .canvas")
    chromium.touch(*([(x - reach, y), (x + reach, y)] for reach in (30, 50, 70, 90)))
    assert view_of(chromium) == pytest.approx((3, 0.5, 0.5), abs=0.02)
    chromium.click('[data-zoom="0"]')
    chromium.touch([chromium.middle('.markers [data-site="3"]')])
    assert chromium.texts("#selection h3") == ["Site 3, alpha"]
    [card], [canvas] = chromium.boxes("#selection"), chromium.boxes(".map .canvas")
    assert canvas["top"] >= 0 and canvas["bottom"] <= card["top"]
    chromium.each("#selection .facts", "e.scrollTop = 999")
    for box in chromium.boxes("#selection h3, #selection button"):
        assert card["top"] < box["top"] < box["bottom"] < card["bottom"] <= 740
    # However far the table is scrolled, the columns that stay end where another begins.
    for distance in (90, 200, 9999):
        chromium.each("#sites .scroll", f"e.scrollLeft = {distance}")
        site, name, *others = chromium.boxes("#sites tr[data-site='0'] td")
        assert site["left"] >= 0 and others[0]["left"] < name["right"] - 9
        assert min(abs(box["left"] - name["right"]) for box in others) < 1.5


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext reads the printed sheets")
def test_paper_has_every_column_and_headings_on_every_sheet(browser, show, make_run, make_assignment):
    random, names = np.random.default_rng(0), {"name": [f"Store_{site}" for site in range(70)]}
    points, figures = random.random((90, 2)), (1e5 + random.random((70, 16)) * 1e6).round()
    [plan], density = make_run(points, make_assignment(points[:70]), plan={"names": names, "n_fixed": 30})
    plan = replace(plan, site_figures={f"axis{n}x": figures[:, n] for n in range(16)})
    show(browser, render_report([plan], density))
    assert len(browser.boxes("#sites table")) == 1
    text = subprocess.run(
        ["pdftotext", "-layout", "-", "-"], input=browser.printed(), capture_output=True
    ).stdout.decode()
    assert all(f"{value:,.0f}" in text for value in figures.ravel())
    assert all(re.search(rf"{name}\s+(Existing|New)\s", text) for name in names["name"])
    with_rows = [
        sheet for sheet in text.split("\f") if any(f"{value:,.0f}" in sheet for value in figures[:, -1])
    ]
    assert len(with_rows) > 1 and all("Axis15x" in sheet for sheet in with_rows)


def test_a_change_of_k_keeps_numbers_sort_and_selection_and_changes_the_lead(
    browser, show, make_run, make_assignment
):
    points = np.random.default_rng(0).random((300, 2))
    show(browser, make_run(points, *(make_assignment(points[:k][::-1]) for k in range(1, 9))).page())
    browser.click('button[data-choose="3"]')
    places = browser.each(".markers b", "e.style.cssText")
    browser.click('.markers [data-site="2"]')
    browser.click("#sites [data-plan]:not([hidden]) th:nth-child(2) span")
    for k, control in ((5, "button"), (8, ".point"), (4, "tr")):
        browser.each(f'{control}[data-choose="{k}"]', "e.click()")
        assert browser.texts(".markers b") == [str(site) for site in range(k)]
        assert browser.each(".markers b", "e.style.cssText")[:3] == places
        counts = [int(text) for text in browser.texts("#sites td:nth-child(2)")]
        assert counts == sorted(counts, reverse=True)
        assert f"{k} sites" in browser.texts(".lead p")[0]
        assert browser.texts(".markers .picked") == ["2"]
        assert browser.texts("#selection dd")[-1] == str(k - 3)  # Its number in centers.csv.
        assert browser.evaluate("location.hash") == f"#k={k}"


def test_a_found_town_follows_its_site_and_the_address_chooses_the_plan(
    chromium, show, make_run, make_assignment
):
    places = np.array([[48.9, 2.3], [52.5, 13.4], [41.9, 12.5]])
    plans = (make_assignment(places[:k], "great_circle") for k in (1, 2, 3))
    show(chromium, make_run(places, *plans, crs="EPSG:4326").page())
    chromium.click('button[data-choose="1"]')
    chromium.click("input")
    chromium.press(*"leipzig", "Enter")
    assert chromium.texts("#selection h3") == ["Site 0"]
    chromium.evaluate('(location.hash = "k=2", dispatchEvent(new Event("hashchange")))')
    assert chromium.texts("button.chosen") == ["2"] and chromium.texts("#selection h3") == ["Site 1"]
    assert chromium.each(".pin", "e.dataset.name") == ["Leipzig, DE"]


def test_groups_sort_are_found_and_move_the_map(chromium, show, tmp_path):
    zones = {"North": (90, 90, 3), "South": (10, 10, 9), "West": (10, 90, 5)}
    rows = [f"{zone},{x + n},{y - n}" for zone, (x, y, count) in zones.items() for n in range(count)]
    (tmp_path / "zones.csv").write_text("\n".join(["zone,x,y", *rows]))
    line = ["fit", tmp_path / "zones.csv", "--by", "zone", "-k", 1, "--effort", 0, "--out", tmp_path / "out"]
    assert CliRunner().invoke(main, list(map(str, line))).exit_code == 0
    show(chromium, (tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    chromium.click("#groups th:nth-child(3) span")
    assert chromium.texts("#groups td:first-child") == ["South", "West", "North"]
    chromium.click('tr[data-group="0"]')
    zoom, x, y = view_of(chromium)
    assert zoom > 4 and x > 0.7 and y > 0.8 and chromium.boxes(".map")[0]["top"] >= 0
    chromium.click("input")
    chromium.press(*"sou", "Enter")
    assert chromium.texts("#selection h3") == ["South"] and max(view_of(chromium)[1:]) < 0.3


def test_names_stay_text(chromium, show, make_run, make_assignment):
    points = np.random.default_rng(0).random((50, 2))
    run = make_run(
        points,
        make_assignment(points[:6]),
        weights=np.ones(50),
        plan={"names": {HOSTILE[0]: HOSTILE}},
        columns=HOSTILE[4:],
        weight_column=HOSTILE[2],
        inputs=HOSTILE[1:3],
        warnings=HOSTILE,
        name_column="name",
        command=HOSTILE,
    )
    show(chromium, run.page())
    assert chromium.texts("#sites td:nth-child(2)") == HOSTILE
    assert chromium.texts(".notes li") == HOSTILE
    assert chromium.texts(".map .x-title, .map .y-title") == HOSTILE[:3:-1]
    assert shlex.split(chromium.texts("#command")[0]) == HOSTILE
    chromium.click('tr[data-site="1"]')
    assert chromium.texts("#selection h3") == [f"Site 1, {HOSTILE[1]}"]
    assert chromium.evaluate("[document.scripts.length, document.images.length]") == [2, 0]


@pytest.mark.parametrize(("width", "d"), [(360, 1), (360, 5), (820, 2), (1366, 1), (1366, 5)])
def test_the_page_fits_the_screen_and_labels_line_up_with_plots(
    chromium, show, make_run, make_assignment, width, d
):
    points, long = np.random.default_rng(0).random((200, d)) * 1e6, "W" * 300
    run = make_run(points, make_assignment(points[:4]), columns=[long] * d, inputs=[long], warnings=[long])
    show(chromium, run.page(), width)
    assert chromium.evaluate("document.documentElement.scrollWidth") <= width
    canvases, across, up = (chromium.boxes(f".plot {part}") for part in (".canvas", ".x-ticks", ".y-ticks"))
    assert len(canvases) == 2
    for canvas, x_ticks, y_ticks in zip(canvases, across, up, strict=True):
        assert canvas["width"] > 200
        assert (x_ticks["left"], x_ticks["right"]) == (canvas["left"], canvas["right"])
        assert (y_ticks["top"], y_ticks["bottom"]) == (canvas["top"], canvas["bottom"])
