"""The report in a real browser."""

import shutil
import tarfile
from pathlib import Path

import pytest
from matplotlib.image import imread

from letkf.__main__ import main
from tests.support import cases, region, storm
from tests.support.runs import LORENZ, ROOT, command, run

pytestmark = pytest.mark.slow


@pytest.fixture
def chromium():
    pytest.importorskip("playwright", reason="needs playwright, of the extra `test`")
    return shutil.which("chromium") or pytest.skip("needs a browser: install chromium")


@pytest.fixture
def opened(chromium):
    """Opens out/report.html. The test fails if the page has an error, or asks for anything."""
    from playwright.sync_api import sync_playwright

    faults, address = [], Path("out/report.html").resolve().as_uri()

    def open_report(width_px=1300):
        page = browser.new_page(viewport={"width": width_px, "height": 900}, offline=True)
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("request", lambda sent: sent.url == address or faults.append(sent.url))
        page.goto(address)
        page.wait_for_selector("body[data-charts=drawn]")
        return drawn(page)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield open_report
        browser.close()
    assert faults == []


def drawn(page):
    page.wait_for_selector("#maps[aria-busy=false]")
    return page


def first_map(page, expression):
    return drawn(page).locator(".map").first.evaluate(f"(map) => {expression}")


def title(page):
    return drawn(page).locator(".map .gtitle").first.text_content()


@pytest.mark.parametrize("width_px", [1300, 360])
def test_every_figure_is_drawn_within_the_screen(opened, width_px):
    storm.run_storm()
    page = opened(width_px)
    assert page.locator("figure").count() == page.locator("figure:has(.main-svg)").count() > 10
    assert page.evaluate("document.documentElement.scrollWidth") == width_px


def test_the_controls_choose_time_variable_level_and_region(opened):
    storm.run_storm()
    page = opened()
    assert title(page) == "Analysis of slp (hPa)1903-02-26 12:00, cycle 3"
    assert first_map(page, "Math.min(...map.data[0].z.flat())") == pytest.approx(970, abs=1)
    page.locator("[name=time]").fill("0")
    assert first_map(page, "Math.min(...map.data[0].z.flat())") == pytest.approx(984, abs=1.5)
    page.select_option("[name=variable]", label="t")
    page.select_option("[name=level]", label="250 hPa")
    assert title(page) == "Analysis of t (K)250 hPa, 1903-02-25 12:00, cycle 1"
    assert first_map(page, "map.data[0].z[3][3]") == pytest.approx(220, abs=3)
    assert first_map(page, "map.layout.xaxis.range[0]") > -60
    page.select_option("[name=region]", label="whole grid")
    assert first_map(page, "map.layout.xaxis.range[0]") == pytest.approx(-180)


def test_the_animation_plays_and_pauses(opened):
    storm.run_storm()
    page = opened()
    page.click("[name=play]")
    page.wait_for_selector(".map .gtitle:has-text('cycle 1')")
    page.click("[name=play]")
    paused = title(page)
    page.wait_for_timeout(1000)
    assert title(page) == paused and page.text_content("[name=play]") == "Play"


def test_a_zoom_is_shared_by_the_maps(opened):
    storm.run_storm()
    page = opened()
    first_map(page, "Plotly.relayout(map, {'xaxis.range': [-9, 9], 'yaxis.range': [50, 60]}) && 0")
    page.wait_for_function("() => document.querySelectorAll('.map')[3].layout.xaxis.range[0] > -15")
    assert first_map(page, "map.data[0].x[0]") > -25


def test_names_stay_text(opened):
    source = "<a href=x>s</a>"
    storm.run_storm(f"observations[1].name={source}")
    page = opened()
    assert source in page.locator(".map .legendtext").all_text_contents()
    assert f"{source}: slp" in page.locator(".chart .annotation-text").all_text_contents()
    assert f"{source}: slp" in page.locator("[name=source] option").all_text_contents()
    dots = "map.data.findIndex((trace) => trace.hovertext)"
    first_map(page, f"Plotly.Fx.hover(map, [{{curveNumber: {dots}, pointNumber: 0}}])")
    assert storm.MARKUP in page.text_content(".map .hovertext")
    assert page.locator("img, a:not(nav a)").count() == 0 and page.title() == "letkf: out"


def test_a_variables_name_stays_text(opened):
    name = "t<i>"
    cases.save(region.ensemble().rename(t=name), region.stations().assign(variable=name))
    run(region.REGION.replace("'t'", f"'{name}'"), "cycle.report=T")
    assert title(opened()) == f"Analysis of {name} (K)"


def test_a_ring_is_drawn_as_a_curve(opened):
    run(LORENZ, "cycle.report=T")
    assert first_map(opened(), "map.data[0].y.length") == 40


def test_the_first_releases_maps_are_drawn(opened):
    with tarfile.open(ROOT / "tests/stored/maps_version1.tar.gz") as archive:
        archive.extractall(filter="data")
    assert main(["report", "out"]) == 0
    assert title(opened()) == "Analysis spread of t (K)"


@pytest.mark.usefixtures("chromium")
def test_the_driver_sets_some_times_side_by_side():
    storm.run_storm()
    words = (
        ROOT / "drivers/report_picture.py",
        "out",
        "storm.png",
        "--box",
        -30,
        30,
        40,
        70,
        "--times",
    )
    done = command(*words, "1903-02-26 00", "1903-02-26 12", "1903-02-27 00")
    assert done.returncode == 0, done.stderr
    height, width, _ = imread("storm.png").shape
    assert width > 1.5 * height
    assert "no map of 1904" in command(*words, "1904").stderr
