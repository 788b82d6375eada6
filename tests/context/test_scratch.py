"""An ensemble that is larger than the memory limit."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from letkf.errors import InputError, RunError
from letkf.solver import batches
from tests.support import cases, dense
from tests.support.dense import LATTICE, TERRAIN
from tests.support.runs import LORENZ, command, results, run

LIMIT = "cycle.memory_limit_gb=0.001"


@pytest.mark.parametrize(
    "keys", [(), (LATTICE, "inflation.rtps=0.5", "analysis.threads=2"), ("analysis.method=ensrf",)]
)
def test_parts_change_no_bit_and_leave_no_file(keys, monkeypatch):
    cases.save(*dense.terrain(600))
    wanted = results(run(TERRAIN, *keys))
    monkeypatch.setattr(batches, "_LARGE", 0)
    monkeypatch.setattr(batches, "_SCRATCH_BATCH_BYTES", 50_000)
    Path("scratch").mkdir()
    summary = run(TERRAIN, *keys, LIMIT, "cycle.scratch=scratch", ranks=3)
    assert results(summary) == wanted
    assert "more than cycle.memory_limit_gb" in summary["warnings"][-1]
    assert list(Path("scratch").iterdir()) == []


def test_a_folder_that_cannot_be_used_is_named():
    cases.save(*dense.terrain(10))
    with pytest.raises(RunError, match="absent cannot hold a scratch file"):
        run(TERRAIN, LIMIT, "cycle.scratch=absent", ranks=2)


def test_a_limit_is_refused_where_a_model_holds_the_members():
    with pytest.raises(InputError, match="memory_limit_gb"):
        run(LORENZ, LIMIT)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="only Linux tells the memory")
def test_a_run_stays_under_a_limit_below_the_ensembles_size():
    rng, axis = np.random.default_rng(0), np.arange(500.0)
    names = [f"{letter}{k}" for letter in "ab" for k in range(12)]
    for member in range(40):  # 0.96 GB in all
        fields = {name: (("y", "x"), rng.random((500, 500), np.float32)) for name in names}
        xr.Dataset(fields, {"x": axis, "y": axis}).to_netcdf(f"member{member}.nc")
    dense.plane(side=500, count=2000)[1].assign(variable="a0").to_csv("obs.csv")
    Path("run.nml").write_text(dense.namelist("horizontal_sigma = 3", ", ".join(map(repr, names))))
    for _ in range(2):  # the first may compile
        done = command("-m", "letkf.cycle", "run.nml", "--set", "cycle.memory_limit_gb=0.7")
        assert done.returncode == 0, done.stderr
    (peak,) = json.loads(Path("out/summary.json").read_text())["by_rank"]["peak_memory_bytes"]
    assert peak < 0.7e9
