"""The tutorials run on their public files, and print what they show."""

from pathlib import Path

import pytest

from tests.support.manual import follow_and_compare
from tests.support.runs import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def as_if_downloaded(shared_data, *patterns):
    for pattern in patterns:
        if not (paths := list(shared_data.glob(pattern))):
            pytest.skip(f"the public test data lacks {pattern}")
        for path in paths:
            Path(path.name).symlink_to(path)


def test_the_atmosphere(shared_data):
    pytest.importorskip("matplotlib")
    pytest.importorskip("eccodes")
    as_if_downloaded(shared_data, "wrf_precip/original/*", "models/wrf/ci_test_file.nc")
    follow_and_compare(ROOT / "docs/tutorial-atmosphere.md")


def test_the_ocean(shared_data):
    pytest.importorskip("matplotlib")
    files = ("grids/orca2_votemper.nc", "field/sst/sst.jan1.2004.nc", "models/roms/forcing.nc")
    as_if_downloaded(shared_data, *files)
    follow_and_compare(ROOT / "docs/tutorial-ocean.md")
