"""Observation operators."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import letkf
from tests.support import cases
from tests.support.cases import uniform


def seen(ensemble, source, grid=None, **columns):
    table = pd.DataFrame({"lon": 10.0, "lat": [20.0], "value": 0.0, "error_std": 1.0} | columns)
    rows = letkf.analyze(
        ensemble, table, sources=source, grid=grid, analysis={"gross_error": 0}
    ).feedback
    return (rows.value - rows.background_departure).tolist(), rows.fate.tolist()


def test_wind_speed_is_taken_member_by_member():
    found = seen(
        uniform(u=4, v=-3), {"operator": "wind_speed", "inputs": ["u", "v"]}, variable="speed"
    )[0]
    assert found == pytest.approx([(5 + np.hypot(5, 2)) / 2])


def test_winds_on_a_projected_grid_are_turned_to_the_earth():
    y, x = np.mgrid[-30:-10:0.25, -15:15:0.25]  # polar stereographic, with meridian 0 straight down
    coordinates = {
        "lon": (("j", "i"), np.degrees(np.arctan2(x, -y))),
        "lat": (("j", "i"), 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / 100))),
    }
    ensemble = xr.Dataset(
        {
            name: (("member", "j", "i"), np.full((2, *x.shape), value))
            for name, value in (("u", 3.0), ("v", 4.0))
        },
        coordinates,
    )
    found = seen(
        ensemble,
        {"operator": "wind", "inputs": ["u", "v"]},
        variable=["u", "v"],
        lon=30.0,
        lat=[66.0, 66.0],
    )[0]
    cosine, sine = np.cos(np.pi / 6), 0.5
    assert found == pytest.approx([3 * cosine + 4 * sine, 4 * cosine - 3 * sine], abs=1e-3)


def test_surface_values_are_moved_to_the_stations_height():
    ensemble = uniform(ps=1e5, t2=288.0).assign(z=0 * cases.globe()[0].land + 100.0)
    grid = {"terrain": "z"}
    stations = {"lat": [20.0] * 3, "elevation": [400, 900, np.nan]}
    found, fates = seen(
        ensemble,
        {"operator": "surface_temperature", "inputs": "t2"},
        grid,
        variable="t2",
        **stations,
    )
    assert (found[0], fates) == (
        pytest.approx(288 - 1.95),
        ["assimilated", "height_mismatch", "no_vertical_position"],
    )
    found, _ = seen(
        ensemble,
        {"operator": "surface_pressure", "inputs": ["ps", "t2"]},
        grid,
        variable="ps",
        **stations,
    )
    assert found[0] == pytest.approx(
        1e5 * (1 - 0.0065 * 300 / 288) ** (9.80665 / 287.05 / 0.0065), abs=0.1
    )


def test_vertical_integrals():
    ensemble = uniform(q=cases.globe()[0].level / 100)
    source = {"operator": "vertical_integral", "inputs": "q"}
    assert seen(ensemble, source | {"level_weights": [1, 0, 2, 0]}, variable="w")[
        0
    ] == pytest.approx([19])
    assert seen(ensemble, source, variable="w")[0] == pytest.approx(
        [(9 + 2.5) / 2 * 65000 / 9.80665]
    )


def test_the_users_own_operator():
    Path("my_operators.py").write_text(
        "def scaled(sample):\n    return sample.at('u') ** 2 * sample.observations.channel[:,"
        " None]\ndef flat(sample):\n    return sample.at('u')[:, 0]\n"
    )
    assert seen(
        uniform(u=3), {"operator": "my_operators:scaled", "inputs": "u"}, variable="e", channel=2
    )[0] == pytest.approx([20])
    with pytest.raises(letkf.InputError, match=r"returned the shape \(1,\)"):
        seen(uniform(u=3), {"operator": "my_operators:flat", "inputs": "u"}, variable="e")
