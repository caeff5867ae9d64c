"""What the page shows of generating units, of reserves and of canals."""

import pytest
from rivers import RiverModel
from support import SHARED, needs_shared
from unit_rivers import plant, unit

import hpcfit
from hpcfit.reporting.goal_wording import describe_goal_gap, describe_search

PLOTS = """() => [...document.querySelectorAll("#charts figure")].map((figure) => [
    figure.querySelector("figcaption").textContent,
    figure.querySelector(".js-plotly-plot").data.map(({ name, y, z, base }) => ({ name, y, z, base })),
])"""
MOST_ENERGY = {"maximize": "sum(Lake.energy)"}


def shown(open_page, model, folder):
    """The page, and by view, chart and trace the numbers that it plots."""
    hpcfit.report(model, output=folder)
    page = open_page(folder / "report.html")
    views = {}
    for name in page.locator("#view option").all_inner_texts():
        page.select_option("#view", label=name)
        views[name] = dict(page.evaluate(PLOTS))
    return page, views


def traces(chart, name):
    return [trace for trace in chart if trace["name"] == name]


def two_units(folder):
    """At 40 m the upper zone of A runs from 40 to 60, and at 60 m from 60 to 80. The heads are 40, 50 and 60 m."""
    moving = unit(avoidance_zones=[[40, 0, 20], [40, 40, 60], [60, 0, 20], [60, 60, 80]])
    moving["unit_power"] += [[40, 100, 30], [60, 100, 46]]
    moving["unit_power"].sort()
    units = {"A": moving, "<B>": unit(availability=[1, 0, 1])}
    tailwater = {"method": "linked_or_input", "elevation": [120, 110, 100]}
    return plant(folder, [{"hard": "A.on[3] == 0"}, MOST_ENERGY], units, steps=3, tailwater=tailwater)


def test_states_and_flows_are_drawn_among_zones_that_move_with_the_head(tmp_path, open_page):
    model = two_units(tmp_path)
    hpcfit.dispatch(model, output=tmp_path)
    page, views = shown(open_page, model, tmp_path)
    assert next(iter(views)) == "Units of Lake"
    charts = views["Units of Lake"]
    states = charts["State of each unit"][0]
    assert dict(zip(states["y"], states["z"], strict=True)) == {"A": [1, 1, 0], "&lt;B&gt;": [1, -1, 1]}

    assert traces(charts["Flow of A"], "simulated")[0]["y"] == pytest.approx([100, 100, 0])
    lower_zone, upper_zone = traces(charts["Flow of A"], "avoidance zone")
    assert (lower_zone["base"], lower_zone["y"]) == ([0] * 3, [20] * 3)
    assert upper_zone["base"] == pytest.approx([40, 50, 60]) and upper_zone["y"] == pytest.approx([20] * 3)
    assert traces(charts["Power by unit"], "A")[0]["y"] == pytest.approx([30, 38, 0])
    assert "commitment of units\noptimal" in page.inner_text("#dispatch")


def test_zones_are_in_the_models_units(tmp_path, open_page):
    model = two_units(tmp_path)
    model["units"].update(flow="cfs", length="ft")
    hpcfit.dispatch(model, output=tmp_path)
    _, views = shown(open_page, hpcfit.load(model), tmp_path)
    _, upper_zone = traces(views["Units of Lake"]["Flow of A"], "avoidance zone")
    assert upper_zone["base"] == pytest.approx([40, 50, 60])


def test_a_dispatch_of_other_units_is_shown_without_zones(tmp_path, open_page):
    model = two_units(tmp_path)
    hpcfit.dispatch(model, output=tmp_path)
    model["generating_unit"]["C"] = unit()
    page, views = shown(open_page, model, tmp_path)
    assert "Units of Lake" not in views and "Power" in views["A"]
    assert "Out of date" in page.inner_text("#dispatch")


def test_regulation_is_shown_by_unit(tmp_path, open_page):
    goals = [{"maximize": "sum(Grid.regulation_up)"}]
    model = plant(tmp_path, goals, {"A": unit(regulation=True), "B": unit()}, prices=[10, 10])
    hpcfit.dispatch(model, output=tmp_path)
    _, views = shown(open_page, model, tmp_path)
    (share,) = views["Units of Lake"]["Regulation up by unit"]
    assert (share["name"], share["y"]) == ("A", pytest.approx([12, 12]))


@needs_shared
@pytest.mark.parametrize(
    ("sample", "view", "chart", "value"),
    [
        ("canal", "Cut", "Flow", 10.964912),
        ("reserves", "Pond", "Up reserve", 15),
        ("reserves", "Pond", "Down reserve", 7.5),
    ],
)
def test_canals_and_reserves_are_drawn(tmp_path, open_page, sample, view, chart, value):
    model = RiverModel.copy_of(SHARED / "river" / f"{sample}.toml", tmp_path)
    hpcfit.dispatch(model, output=tmp_path)
    _, views = shown(open_page, model, tmp_path)
    assert traces(views[view][chart], "simulated")[0]["y"] == pytest.approx([value], rel=1e-4)


def test_the_gap_of_a_search_that_was_cut_short_is_worded():
    assert describe_search({"status": "time limit", "gap": 0.0123}) == "stopped at the time limit; gap 1.23 %"
    assert describe_search({"status": "interrupted", "gap": None}) == "interrupted; gap unknown"
    assert describe_goal_gap({"gap": 0.02, "bound": 1020.0}) == "gap 2 %, to a bound of 1,020"
    assert describe_goal_gap({"gap": 1e-9, "bound": 1000.0}) == describe_goal_gap({}) == ""
