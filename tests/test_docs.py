"""The manual's commands run, its namelists parse, and its links lead somewhere."""

import re

import pytest

from letkf.__main__ import main
from tests.support.manual import BLOCK, follow, follow_and_compare
from tests.support.runs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These need public files, so test_tutorials.py follows them.
TUTORIALS = {"tutorial-atmosphere.md", "tutorial-ocean.md"}
# On these, every `text` block is the output of the block before it.
SHOW_OUTPUT = {
    "your-ensemble.md",
    "first-steps.md",
    "observations.md",
    "conventions.md",
    "described.md",
}


def anchors(page):
    """Those that GitHub makes of the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def page_id(page):
    return page.name


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] * ("```sh" in p.read_text() and p.parent != ROOT))
        for p in PAGES
        if p.name not in TUTORIALS
    ],
    ids=page_id,
)
def test_page(page):
    if page.name in SHOW_OUTPUT:
        follow_and_compare(page)
    else:
        for kind, block in BLOCK.findall(page.read_text()):
            follow(kind, block)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_what_a_page_names_exists(page):
    text = page.read_text()
    for _, block in BLOCK.findall(text):
        for driver, rest in re.findall(r"(drivers/\w+\.py)(.*)", block.replace("\\\n", "")):
            source = (ROOT / driver).read_text()
            assert all(option in source for option in re.findall(r"--(\w+)", rest)), rest
        for target in re.findall(r"^make (\w+)", block, re.MULTILINE):
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for link in re.findall(r"\]\((?!https?://)([^)]+)\)", BLOCK.sub("", text)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    for name in re.findall(r"[` ]((?:drivers|jobs|tests|namelists)/[\w./]+)[` \n]", text):
        assert (ROOT / name).exists(), name


def test_the_reference_page_is_the_schemas(capsys):
    assert main(["reference"]) == 0
    assert capsys.readouterr().out == (ROOT / "docs/namelist.md").read_text(), (
        "run `make reference`"
    )
