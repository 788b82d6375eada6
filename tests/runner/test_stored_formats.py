"""What a release stored opens in this one."""

import json
import shutil
import tarfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from llvmlite import binding
from numpy.testing import assert_array_equal

from letkf.__main__ import main
from tests.support.runs import ROOT, output, results, run


def _arithmetic():
    """What decides the last bits of a result, beside letkf itself."""
    libraries = (f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return " ".join([binding.get_host_cpu_name(), *libraries])


def _assert_has_all_of(converted, stored):
    """Cell for cell, as text. The columns that came later are blank."""
    now, then = (
        pd.read_csv(path, dtype=str, keep_default_na=False) for path in (converted, stored)
    )
    later = now.columns.difference(then.columns)
    assert set(later) <= {"standard_name", "units"} and (now[later] == "").all(axis=None)
    pd.testing.assert_frame_equal(now.drop(columns=later), then)


def _unpack(case):
    """`out` has three cycles of run.nml, and `later` the files after six, as ad412c9 wrote them."""
    with tarfile.open(ROOT / "tests/stored/version1_with_results.tar.gz") as archive:
        archive.extractall("stored", filter="data")
    shutil.copytree(f"stored/{case}", ".", dirs_exist_ok=True)
    return Path("run.nml").read_text()


@pytest.mark.parametrize("case", ["adaptive", "kalman", "scm"])
def test_a_checkpoint_of_the_first_release_resumes_to_its_results(case):
    summary = run(_unpack(case), "cycle.cycles=6", fresh=False, ranks=3)
    theirs = json.loads(Path("later/summary.json").read_text())
    for scores in (
        s for one in (summary, theirs) for v in one["sources"].values() for s in v.values()
    ):
        del scores["consistency_ratio"]  # the first release left the inflation out of it
    assert summary.keys() == theirs.keys() and summary["observations"] == theirs["observations"]
    pd.testing.assert_frame_equal(
        pd.read_csv("out/history.csv"), pd.read_csv("later/history.csv"), rtol=1e-10
    )
    for path in Path("later").rglob("*.nc"):
        name = path.relative_to("later")
        xr.testing.assert_allclose(output(name), output(name, "later"), rtol=1e-10, atol=1e-12)
    # On the processor and libraries that wrote the archive, not a bit may differ.
    if Path("stored/arithmetic.txt").read_text() == _arithmetic():
        assert results(summary) == results(theirs, "later")
        assert Path("out/history.csv").read_text() == Path("later/history.csv").read_text()


def test_its_fields_start_a_new_run():
    _unpack("adaptive")
    summary = run(
        """&cycle output = 'anew' /
        &ensemble files = 'out/analysis/ensemble.nc', variables = 'x' /
        &observations files = 'out/feedback.nc' /
        &localization horizontal_sigma = 2.0 /
        &inflation adaptive = .true., adaptive_std = 0, file = 'out/inflation.nc' /"""
    )
    assert summary["observations"]["assimilated"] == 24
    assert_array_equal(output("inflation.nc", "anew").x, output("inflation.nc").x)


@pytest.mark.parametrize("name", ["obs.nc", "obs.csv", "out/feedback.nc"])
def test_its_observations_are_read_whole(name):
    _unpack("adaptive")
    assert main(["convert", name, "again.csv"]) == 0
    _assert_has_all_of("again.csv", "obs.csv")


@pytest.mark.parametrize(("case", "has_verdict"), [("kalman", True), ("scm", False)])
def test_its_statistics_give_a_report(case, has_verdict):
    _unpack(case)
    assert main(["report", "out"]) == 0
    assert ("too little to judge" not in Path("out/report.html").read_text()) == has_verdict


def test_what_release_one_stored_still_opens():
    """The archive holds three cycles of run.nml, and observations in letkf's own format."""
    with tarfile.open(ROOT / "tests/stored/version1.tar.gz") as archive:
        archive.extractall(filter="data")
    assert main(["report", "out"]) == main(["convert", "obs.nc", "again.csv"]) == 0
    _assert_has_all_of("again.csv", "obs.csv")
    namelist = Path("run.nml").read_text()
    resumed = run(namelist, "cycle.cycles=5", fresh=False)
    assert resumed["rmse"]["analysis"]["x"] == pytest.approx(
        run(namelist, "cycle.cycles=5", "cycle.output=anew")["rmse"]["analysis"]["x"], rel=1e-3
    )
