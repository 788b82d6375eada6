"""The drivers run."""

from pathlib import Path

import pytest

from tests.support.runs import ROOT, command, example, run


@pytest.mark.slow
def test_drivers_run():
    benchmark = command(ROOT / "drivers/benchmark.py", "10,20", "--side", "24", "--repeats", "0")
    assert benchmark.returncode == 0 and "speed-up" in benchmark.stdout, benchmark.stderr
    Path("run.nml").write_text(example("lorenz96"))
    keys = (
        "--vary",
        "inflation.multiplicative=1.0,1.1",
        "--set",
        "cycle.cycles=5",
        "--set",
        "cycle.spinup_cycles=0",
    )
    assert command(ROOT / "drivers/sweep.py", "run.nml", *keys).returncode == 0
    wanted = run(
        example("lorenz96"),
        "inflation.multiplicative=1.1",
        "cycle.cycles=5",
        "cycle.spinup_cycles=0",
    )
    assert (
        Path("sweep.csv").read_text().split()[-1] == f"run,1.1,{wanted['rmse']['analysis']['x']!r}"
        and Path("sweep.png").exists()
    )
