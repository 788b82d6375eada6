"""The coupling to a model that is not ours, and the reanalysis that is made with it."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from letkf.__main__ import main
from letkf.errors import InputError
from letkf.models.speedy import Speedy
from tests.support.runs import ROOT, command

pytestmark = [
    pytest.mark.skipif(not find_spec("jcm"), reason='needs jcm: pip install ".[speedy]"'),
    pytest.mark.timeout(900),
    pytest.mark.slow,
]
FEBRUARY_1903_S = float(np.datetime64("1903-02-06T20:00", "s").astype(int))
HOUR_S = 3600.0


def cycle(namelist, *keys):
    output = f"cycle.output={Path.cwd()}/out"
    done = command("-m", "letkf.cycle", namelist, "--set", output, *keys, timeout=800)
    assert done.returncode == 0, done.stderr
    return json.loads(Path("out/summary.json").read_text())


@pytest.fixture(scope="module")
def model():
    return Speedy(step_minutes=60, spinup_days=20, apart_days=2)


@pytest.fixture
def state(model):
    return model.initial_state(None, 0, FEBRUARY_1903_S, seed=1)


def test_a_start_has_the_earths_mass_and_the_season_of_its_date(model, state):
    latitudes = model.coordinates["lat"]
    mean_pa = np.average(state["slp"].mean(axis=1), weights=np.cos(np.radians(latitudes)))
    assert mean_pa == pytest.approx(101_100, abs=1)
    assert state["slp"].min() > 93_000 and state["slp"].max() < 107_000
    lowest = state["t"][-1]
    north, south = (lowest[abs(latitudes - latitude) < 10].mean() for latitude in (45, -45))
    assert north < south - 3


def test_a_state_does_not_depend_on_those_asked_for_before_it(model):
    later, earlier = (model.initial_state(None, n, FEBRUARY_1903_S, seed=1) for n in (2, 1))
    for _ in range(2):
        earlier = model._with_the_earths_mass(
            model.forecast(earlier, FEBRUARY_1903_S - 24 * HOUR_S, 24 * HOUR_S)
        )
    assert all(np.array_equal(earlier[name], later[name]) for name in later)


def test_a_jet_too_fast_for_the_step_does_not_blow_up(model, state):
    state["u"][0] += 110 * np.cos(np.radians(model.coordinates["lat"]))[:, None] ** 0.5
    later = model.forecast(state, FEBRUARY_1903_S, 72 * HOUR_S)
    assert np.hypot(later["u"], later["v"]).max() < 250


def test_stopping_the_model_leaves_its_winds_as_they_are(model, state):
    """Time slots stop it every hour. With jcm's own winds, 12 stops change v by 1.2 m/s."""
    again = state
    for _ in range(12):
        again = model.forecast(again, FEBRUARY_1903_S, 0)
    assert all(np.std(again[name] - state[name]) < 0.1 for name in ("u", "v"))


def test_a_forecast_must_be_whole_steps(model, state):
    with pytest.raises(InputError, match="90 minutes in steps of 60"):
        model.forecast(state, FEBRUARY_1903_S, 1.5 * HOUR_S)


def test_a_short_twin_experiment_beats_the_free_run():
    rmse = cycle(
        ROOT / "drivers/speedy.nml",
        "cycle.cycles=4",
        "cycle.spinup_cycles=3",
        "ensemble.members=12",
        "model.apart_days=2",
    )["rmse"]
    assert all(
        rmse["analysis"][name] < 0.8 * rmse["free"][name] for name in ("u", "v", "t", "q", "ps")
    ), rmse


def test_the_first_days_of_the_reanalysis(shared_data):
    published = shared_data / "reanalysis"
    shutil.copytree(published / "original", "original", copy_function=shutil.copyfile)
    assert main(["init", "reanalysis"]) == 0
    cycle(
        "reanalysis.nml",
        "cycle.cycles=4",
        "cycle.spinup_cycles=0",
        "ensemble.members=12",
        "model.spinup_days=30",
    )
    feedback = pd.read_csv("out/series/feedback.csv")
    withheld = feedback[feedback.source == "stations (withheld)"]
    assert set(withheld.station) == set(pd.read_csv(published / "pressures_withheld.csv").station)
    assert not feedback.duplicated(["file", "row"]).any()
    before, after = (
        np.sqrt(np.mean(withheld[f"{name}_departure"] ** 2)) for name in ("background", "analysis")
    )
    assert after < 0.5 * before
    assert xr.load_dataset("out/series/analysis.nc").slp.shape == (4, 48, 96)
