"""Take a picture of the maps in a run's report, with Chromium and the extra `test`.

    python drivers/report_picture.py out maps.png
    python drivers/report_picture.py out storm.png --times '1903-02-26 20' '1903-02-27 08'

Without `--times` it shows the maps as the report opens. With them it shows the first map at each,
side by side, for which the run needs `cycle.series`.
"""

import argparse
import base64
import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from letkf.diagnostics.report import write_report

_WINDOW = {"width": 1040, "height": 1000}
_PIXELS_PER_POINT = 1.5


def _wait_until_drawn(page: Page) -> None:
    page.wait_for_selector("#maps[aria-busy=false]")


def _first_map(page: Page, time: str) -> Image.Image:
    times = page.evaluate("JSON.parse(document.querySelector('#maps script').textContent).times")
    names = [one["time"].replace("T", " ") for one in times]
    found = [k for k, name in enumerate(names) if name.startswith(time.replace("T", " "))]
    if not found or len(names) < 2:
        sys.exit(f"The animation has no map of {time}. Its times are: {', '.join(names)}")
    page.locator("[name=time]").fill(str(found[0]))
    _wait_until_drawn(page)
    address = page.locator(".map").first.evaluate(
        "(map, scale) => Plotly.toImage(map, {scale})", _PIXELS_PER_POINT
    )
    return Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))


def _side_by_side(pictures: list[Image.Image]) -> Image.Image:
    width, height = pictures[0].size
    joined = Image.new("RGB", (width * len(pictures), height))
    for k, picture in enumerate(pictures):
        joined.paste(picture, (k * width, 0))
    return joined


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("output", type=Path, help="a run's output folder")
    parser.add_argument("picture", type=Path, help="the PNG file to write")
    parser.add_argument("--times", nargs="+", default=[], help="the start of each one's date")
    edges = ("WEST", "EAST", "SOUTH", "NORTH")
    parser.add_argument("--box", nargs=4, type=float, metavar=edges, help="on the map's axes")
    arguments = parser.parse_args()
    address = write_report(arguments.output).resolve().as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport=_WINDOW)
        page.set_default_timeout(120_000)
        page.goto(address)
        _wait_until_drawn(page)
        if arguments.box:
            ranges = {"xaxis.range": arguments.box[:2], "yaxis.range": arguments.box[2:]}
            page.locator(".map").first.evaluate(
                "async (m, r) => { await Plotly.relayout(m, r) }", ranges
            )
            _wait_until_drawn(page)
        if arguments.times:
            picture = _side_by_side([_first_map(page, time) for time in arguments.times])
        else:
            page.add_style_tag(content=".controls { position: static }")
            picture = Image.open(io.BytesIO(page.locator("#maps").screenshot()))
        browser.close()
    # A palette makes the file a third as large.
    picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(arguments.picture)


if __name__ == "__main__":
    main()
