import shlex

import numpy as np
import pytest

HOSTILE = [
    "<script>console.error(1)</script>",
    "<img src=missing.png onerror=console.error(1)>",
    "\"'></td></table><!--",
    "=HYPERLINK(A1)",
    "{{ 7 * 7 }} &amp; ${x}",
    "</title></style></pre><b>",
]
SITES = [[40.7, -74], [34, -118.2], [41.9, -87.6], [32.8, -96.8], [47.6, -122.3], [25.8, -80.2], [-60, 0]]


@pytest.fixture
def show(browser, tmp_path):
    """Opens a run's report. Whatever a test then does must leave the console empty and the network idle."""
    path = tmp_path / "report.html"

    def open_report(run, width=1200):
        path.write_text(run.page(), encoding="utf-8")
        browser.open(path, width)

    yield open_report
    assert browser.complaints() == []
    assert browser.requests() == [path.as_uri()]


@pytest.fixture(scope="module")
def us_run(cities, make_run, make_assignment):
    names = {"name": ["Depot 10", "Depot 9", "", "alpha", "Zulu", "Émile", "Depot 1"]}
    assignment = make_assignment(SITES, "great_circle")
    return make_run(cities[0], assignment, weights=cities[1], plan={"n_fixed": 2, "names": names})


def test_the_browser_would_notice_errors_and_requests(browser, tmp_path):
    path = tmp_path / "bad.html"
    path.write_text("<img src=missing.png><script>undefinedName</script>")
    browser.open(path)
    assert "undefinedName" in str(browser.complaints())
    assert (tmp_path / "missing.png").as_uri() in browser.requests()


def test_the_table_sorts_by_number_and_by_name(browser, show, us_run):
    show(us_run)

    def order_by(title):
        browser.click(f"#sites th:nth-child({browser.texts('#sites th').index(title) + 1}) button")
        return [int(site) for site in browser.texts("#sites td:first-child")]

    plan = us_run.plans[0]
    rising = np.argsort(plan.score.weights).tolist()
    assert order_by("Demand") == rising
    assert order_by("Demand") == rising[::-1]
    # The last site serves nobody, so it has no average, and stays last either way.
    by_mean = np.argsort(plan.score.costs[:6] / plan.score.weights[:6]).tolist()
    assert order_by("Average distance (km)") == [*by_mean, 6]
    assert order_by("Average distance (km)") == [*by_mean[::-1], 6]
    assert order_by("name") == [3, 6, 1, 0, 5, 4, 2]


def test_the_map_and_the_table_are_linked(browser, show, us_run):
    show(us_run)
    assert browser.texts(".markers .existing") == ["0", "1"]
    browser.click('.markers [data-site="4"]')
    assert browser.texts("tr.picked td:first-child") == ["4"]
    assert "Zulu" in browser.texts("#selection b")
    browser.click('tr[data-site="3"]')
    assert browser.texts(".markers .picked") == ["3"]


@pytest.mark.parametrize("clicks", [0, 3])
def test_a_marker_stands_in_its_territory_at_any_zoom(browser, show, us_run, clicks):
    show(us_run)
    browser.click('.markers [data-site="2"]')
    for _ in range(clicks):
        browser.click('[data-zoom="2"]')
    place = browser.middle('.markers [data-site="2"]')
    under = browser.evaluate(
        f"document.elementsFromPoint({place['x']}, {place['y']}).map(e => e.dataset.site)"
    )
    assert under[:1] + [site for site in under[1:] if site] == ["2", "2"]
    assert browser.texts(".scale") == ["100 km" if clicks else "500 km"]


def test_names_stay_text(browser, show, make_run, make_assignment):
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
        command=HOSTILE,
    )
    show(run)
    assert browser.texts("#sites td:nth-child(2)") == HOSTILE
    assert browser.texts(".notes li") == HOSTILE
    assert browser.texts(".map .x-title, .map .y-title") == HOSTILE[:3:-1]
    assert shlex.split(browser.texts("#command")[0]) == HOSTILE
    browser.click('tr[data-site="1"]')
    assert HOSTILE[1] in browser.texts("#selection b")
    assert browser.evaluate("[document.scripts.length, document.images.length]") == [1, 0]


def test_a_sweep_shows_the_plan_that_is_chosen(browser, show, make_run, make_assignment):
    points = np.random.default_rng(0).random((300, 3))
    show(make_run(points, *(make_assignment(points[:k]) for k in range(1, 9))))
    for k, control in ((2, "button"), (8, ".point"), (1, "tr")):
        browser.click(f'{control}[data-choose="{k}"]')
        sites = [str(site) for site in range(k)]
        assert browser.texts(".markers b") == browser.texts("#sites td:first-child") == sites


@pytest.mark.parametrize("width", [360, 1200])
@pytest.mark.parametrize("d", [1, 2, 5])
def test_the_page_fits_the_screen_and_labels_line_up_with_plots(
    browser, show, make_run, make_assignment, width, d
):
    points = np.random.default_rng(0).random((200, d)) * 1e6
    long = "W" * 300
    show(
        make_run(points, make_assignment(points[:4]), columns=[long] * d, inputs=[long], warnings=[long]),
        width,
    )
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    boxes = browser.evaluate(
        """[...document.querySelectorAll(".plot")].map(plot => [".canvas", ".x-ticks", ".y-ticks"].map(
            part => plot.querySelector(part).getBoundingClientRect().toJSON()))"""
    )
    assert len(boxes) == 2
    for canvas, across, up in boxes:
        assert canvas["width"] > 200
        assert (across["left"], across["right"]) == (canvas["left"], canvas["right"])
        assert (up["top"], up["bottom"]) == (canvas["top"], canvas["bottom"])
