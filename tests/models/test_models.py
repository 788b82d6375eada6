"""The built-in models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from letkf.models.lorenz96 import Lorenz96
from letkf.models.shallow_water import ShallowWater
from tests.support.runs import LORENZ, example, results, run

DAY_S = 86400.0


def test_lorenz96_solves_its_equation():
    model = Lorenz96(time_step=0.002)
    state = model.initial_state(np.random.default_rng(0))
    exact = solve_ivp(
        lambda _, x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8,
        (0, 0.2),
        state["x"],
        rtol=1e-11,
        atol=1e-11,
    )
    assert_allclose(model.forecast(state, 0, DAY_S)["x"], exact.y[:, -1], atol=1e-6)


def test_lorenz96_tangent_linear_and_adjoint():
    model, rng = Lorenz96(), np.random.default_rng(0)
    state, (change, gradient) = model.initial_state(rng), rng.standard_normal((2, 40))
    carried = model.tangent_linear(state, {"x": change[None]}, 0, DAY_S)["x"][0]
    ahead, behind = (
        model.forecast({"x": state["x"] + step * change}, 0, DAY_S)["x"] for step in (1e-5, -1e-5)
    )
    assert_allclose(carried, (ahead - behind) / 2e-5, atol=1e-7)
    assert gradient @ carried == pytest.approx(
        model.adjoint(state, {"x": gradient}, 0, DAY_S)["x"] @ change, rel=1e-13
    )


def test_shallow_water_keeps_williamsons_steady_flow():
    model = ShallowWater(relaxation=0, diffusion=0, depth=2400.0)
    speed = 2 * np.pi * 6371e3 / (12 * DAY_S)
    lat = np.radians(model.coordinates["lat"])[:, None] + np.zeros(128)
    height = (2.94e4 - (6371e3 * 7.292e-5 * speed + speed**2 / 2) * np.sin(lat) ** 2) / 9.80665
    later = model.forecast({"u": speed * np.cos(lat), "v": 0 * lat, "h": height}, 0, 5 * DAY_S)
    assert later["h"].shape == (64, 128)
    assert_allclose(later["h"], height, rtol=1e-10)
    assert abs(later["v"]).max() < 1e-8


@pytest.mark.slow
def test_shallow_water_conserves_mass_and_is_chaotic():
    model, rng = ShallowWater(truncation=31, initial_spread=0.01), np.random.default_rng(0)
    state = model.initial_state(rng)
    first, second = (
        model.forecast(start, 0, 20 * DAY_S) for start in (state, model.perturb(state, rng))
    )
    assert model.sphere.weights @ first["h"].mean(axis=1) == pytest.approx(5000, rel=1e-12)
    assert (first["v"] - second["v"]).std() > 0.1 and 2 < first["v"].std() < 30


@pytest.mark.slow
def test_shallow_water_stays_free_of_strong_gravity_waves():
    model = ShallowWater()
    state = model.forecast(model.initial_state(np.random.default_rng(1)), 0, 30 * DAY_S)
    curl, divergence = model.sphere.curl_and_divergence(state["u"][None], state["v"][None])
    assert np.linalg.norm(divergence) < 0.1 * np.linalg.norm(curl)  # the Rossby number's order


def test_shallow_water_twin_beats_the_free_run_on_any_ranks():
    keys = ("model.truncation=15", "model.spinup=1d", "cycle.cycles=5", "cycle.spinup_cycles=3")
    summary = run(example("shallow_water"), *keys)
    assert summary["rmse"]["analysis"]["v"] < 0.5 * summary["rmse"]["free"]["v"]
    assert results(summary) == results(run(example("shallow_water"), *keys, ranks=3))


def test_divergence_is_warned_of():
    assert not run(LORENZ, "cycle.cycles=100")["warnings"]
    assert any(
        "divergence" in warning
        for warning in run(LORENZ, "cycle.cycles=100", "inflation.multiplicative=0.5")["warnings"]
    )
