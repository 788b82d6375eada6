"""Running namelists as a test needs: in this process, on threads as ranks, or as a command."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

from letkf.config.loading import load_settings
from letkf.context.clock import Clock
from letkf.diagnostics.terminal import Terminal
from letkf.runner.job import run_job
from tests.support.threads import on_ranks

ROOT = Path(__file__).resolve().parents[2]
MPIRUN = os.environ.get("LETKF_TEST_MPIRUN", str(Path(sys.executable).with_name("mpirun"))).split()
LORENZ = """
&cycle cycles = 12, spinup_cycles = 2, seed = 1 /
&model name = 'lorenz96' /
&ensemble members = 6 /
&observations network = 'grid', variable = 'x', error_std = 1.0 /
&localization horizontal_sigma = 3.0 /
&inflation multiplicative = 1.1 /
"""


def example(name):
    return (ROOT / "namelists" / f"{name}.nml").read_text()


def run(text, *overrides, ranks=1, fresh=True, stage=None):
    """Write run.nml here, run it, and return the summary."""
    Path("run.nml").write_text(text)
    settings = load_settings(Path("run.nml"), ["cycle.report=false", *overrides])
    return on_ranks(
        ranks, lambda comm: run_job(settings, comm, Terminal(False), Clock(), fresh, stage)
    )[0]


def command(*words, ranks=None, timeout=200, **options):
    """`python` with these words, finished."""
    launcher = [*MPIRUN, "-n", str(ranks)] if ranks else []
    words = [*launcher, sys.executable, *map(str, words)]
    return subprocess.run(
        words, capture_output=True, text=True, timeout=timeout, check=False, **options
    )


def output(name, folder="out"):
    return xr.load_dataset(Path(folder) / name, decode_times=False)


def feedback(folder="out"):
    return pd.read_csv(Path(folder) / "feedback.csv", dtype={"station": str})


def results(summary, folder="out"):
    """All that must not depend on ranks or restarts, as something to compare."""
    varying = ("seconds", "ranks", "by_rank", "warnings")
    paths = [*Path(folder).glob("*.nc"), *Path(folder).glob("analysis/*.nc")]
    arrays = {
        (p.name, n): v.values.tobytes() for p in paths for n, v in output(p, ".").variables.items()
    }
    return {key: value for key, value in summary.items() if key not in varying}, arrays


def assert_same_on_ranks_and_after_a_restart(text, *keys, files=()):
    """Of a run of 12 cycles, with its history and some further files as text."""

    def outcome(summary):
        return results(summary), [Path("out", name).read_text() for name in ("history.csv", *files)]

    unbroken = outcome(run(text, *keys, "cycle.cycles=12"))
    run(text, *keys, "cycle.cycles=7", ranks=3)
    assert outcome(run(text, *keys, "cycle.cycles=12", ranks=2, fresh=False)) == unbroken
