"""The manual's commands run, its namelists parse, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from letkf.__main__ import main
from letkf.config.loading import load_settings
from tests.support.runs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] * ("```sh" in p.read_text() and p.parent != ROOT))
        for p in PAGES
    ],
    ids=lambda page: page.name,
)
def test_page(page):
    text = page.read_text()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        named = re.match(r"[#!] (\S+\.(py|nml|toml))\n", block)
        path = Path(named[1] if named else f"block.{kind}")
        path.write_text(block)
        if kind == "fortran":
            load_settings(path)
        elif kind in ("sh", "python"):
            program = ["bash", "-e"] if kind == "sh" else [sys.executable]
            done = subprocess.run([*program, path], env=environment, capture_output=True, text=True)
            assert done.returncode == 0, block + done.stderr
        for driver, rest in re.findall(r"(drivers/\w+\.py)(.*)", block.replace("\\\n", "")):
            source = (ROOT / driver).read_text()
            assert all(option in source for option in re.findall(r"--(\w+)", rest)), rest
        for target in re.findall(r"^make (\w+)", block, re.MULTILINE):
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"[` ]((?:drivers|jobs|tests|namelists)/[\w./]+)[` \n]", text):
        assert (ROOT / name).exists(), name


def test_the_reference_page_is_the_schemas(capsys):
    assert main(["reference"]) == 0
    assert capsys.readouterr().out == (ROOT / "docs/namelist.md").read_text(), (
        "run `make reference`"
    )
