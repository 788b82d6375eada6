"""The coupling to a model that is not ours."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.runs import ROOT, command


@pytest.mark.skipif(not find_spec("jcm"), reason='needs jcm: pip install ".[speedy]"')
@pytest.mark.timeout(900)
@pytest.mark.slow
def test_a_short_twin_experiment_beats_the_free_run():
    keys = (
        "cycle.cycles=4",
        "cycle.spinup_cycles=3",
        "ensemble.members=8",
        "model.spinup_days=5",
        "model.apart_days=2",
    )
    done = command(
        "-m",
        "letkf.cycle",
        ROOT / "drivers/speedy.nml",
        "--set",
        f"cycle.output={Path.cwd()}/out",
        *keys,
        timeout=800,
    )
    assert done.returncode == 0, done.stderr
    rmse = json.loads(Path("out/summary.json").read_text())["rmse"]
    assert all(
        rmse["analysis"][name] < 0.8 * rmse["free"][name] for name in ("u", "v", "t", "q", "ps")
    ), rmse
