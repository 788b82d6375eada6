"""What a release stored opens in this one."""

import tarfile
from pathlib import Path

import pytest

from tests.support.runs import ROOT, run


def test_what_release_one_stored_still_opens():
    """The archive holds three cycles of run.nml, and observations in letkf's own format."""
    from letkf.__main__ import main

    with tarfile.open(ROOT / "tests/stored/version1.tar.gz") as archive:
        archive.extractall(filter="data")
    assert main(["report", "out"]) == main(["convert", "obs.nc", "again.csv"]) == 0
    assert Path("again.csv").read_text() == Path("obs.csv").read_text()
    namelist = Path("run.nml").read_text()
    resumed = run(namelist, "cycle.cycles=5", fresh=False)
    assert resumed["rmse"]["analysis"]["x"] == pytest.approx(
        run(namelist, "cycle.cycles=5", "cycle.output=anew")["rmse"]["analysis"]["x"], rel=1e-3
    )
