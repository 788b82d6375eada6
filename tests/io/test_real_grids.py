"""The public grids: the error falls, and one observation's increment matches brute force."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import oracle
from tests.support.runs import feedback, output, run


@dataclass
class Field:
    """Members (m, points) and the truth, read without letkf. `level` is ln Pa or m upwards."""

    members: np.ndarray
    truth: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    level: np.ndarray

    @classmethod
    def of(cls, states, *coordinates):
        places = (
            np.broadcast_to(np.asarray(c, float), states[0].shape).ravel() for c in coordinates
        )
        flat = np.reshape(states, (len(states), -1)).astype(float)
        return cls(flat[:-1], flat[-1], *places)


def perturbed(source, names, coordinates, key=..., masked=lambda values: False):
    """Write member1.nc to member10.nc with smooth changes; return them and one more as the
    truth."""
    rng, states = np.random.default_rng(0), {name: [] for name in names}
    for number in range(1, 12):
        path = f"member{number}.nc" if number < 11 else "truth.nc"
        shutil.copyfile(source, path)
        with netCDF4.Dataset(path, "r+") as file:
            amplitudes = rng.standard_normal(4)
            for name in names:
                lon, lat = np.radians(coordinates[name])
                waves = (
                    np.sin(3 * lon) * np.cos(lat),
                    np.cos(2 * lon) * np.cos(lat),
                    np.sin(4 * lat),
                    1,
                )
                values = file[name][key]
                change = sum(a * wave for a, wave in zip(amplitudes, waves, strict=True))
                file[name][key] = np.ma.where(masked(values), values, values + change)
                states[name].append(
                    np.ma.masked_where(masked(values), file[name][key]).filled(np.nan)
                )
    return states


def era5(data):
    import pyproj  # noqa: F401  # before ecCodes, or the process crashes at exit

    codes, states = pytest.importorskip("eccodes"), np.empty((10, 2, 61, 120))
    with (
        (data / "ensembles/era5-levels-members.grib").open("rb") as source,
        Path("members.grib").open("wb") as members,
    ):
        while handle := codes.codes_grib_new_from_file(source):
            number, level, name, date, time = (
                codes.codes_get(handle, k)
                for k in ("number", "level", "shortName", "dataDate", "dataTime")
            )
            if number < 9:
                codes.codes_write(handle, members)
            if (name, date, time) == ("t", 20170101, 1200):
                states[number, int(level == 850)] = (
                    codes.codes_get_values(handle).reshape(61, 120).astype("f4")
                )
    field = Field.of(
        states,
        np.arange(0, 360, 3),
        np.arange(90, -91, -3)[:, None],
        np.log([5e4, 8.5e4])[:, None, None],
    )
    keys = "&ensemble files = 'members.grib', variables = 't', time = '2017-01-01T12:00' /"
    return keys, {"t": field}, 700.0, 0.8, [("t", 0, 87), ("t", 180, 0), ("t", 357, -90)]


def wrf(data):
    source = data / "grids/wrf_mercator_sample.nc"
    file = xr.load_dataset(source, decode_times=False).isel(Time=2)
    coordinates = {
        n: np.array([file[f"XLONG{s}"], file[f"XLAT{s}"]], float)
        for n, s in {"T": "", "U": "_U", "V": "_V", "W": ""}.items()
    }
    states = perturbed(source, "TUVW", {n: 20 * c for n, c in coordinates.items()}, 2)
    pressure = file.P.values.astype(float) + file.PB.values
    fields = {}
    for name, axis in {"T": None, "U": 2, "V": 1, "W": 0}.items():
        at = pressure
        if axis is not None:
            at = np.pad(
                at, [(int(k == axis),) * 2 for k in range(3)], "reflect", reflect_type="odd"
            )
            at = (np.delete(at, 0, axis) + np.delete(at, -1, axis)) / 2
        fields[name] = Field.of(states[name], *coordinates[name], np.log(at))
    time = file.Times.item().decode().replace("_", "T")
    keys = f"&ensemble files = 'member*.nc', variables = 'T', 'U', 'V', 'W', time = '{time}' /"
    return keys, fields, 100.0, 0.2, [(name, *coordinates[name][:, 20, 25]) for name in "UVW"]


def orca(data):
    source = data / "grids/orca2_votemper.nc"
    file = xr.load_dataset(source, decode_times=False)
    coordinates = np.array([file.nav_lon, file.nav_lat], float)
    field = Field.of(
        perturbed(source, ["votemper"], {"votemper": coordinates})["votemper"],
        *coordinates,
        -float(file.deptht),
    )
    spots = [("votemper", *place) for place in ((-10, 40), (180, -20), (0, 90))]
    return (
        "&ensemble files = 'member*.nc', variables = 'votemper' /",
        {"votemper": field},
        1500.0,
        100.0,
        spots,
    )


def fesom(data):
    mesh = xr.load_dataset(data / "grids/fesom.mesh.diag.nc")
    coordinates = np.array([mesh.lon, mesh.lat])
    states = perturbed(
        data / "grids/temp.fesom.1948.nc",
        ["temp"],
        {"temp": coordinates},
        0,
        lambda values: values == 0,
    )
    keys = f"""&ensemble files = 'member*.nc', variables = 'temp' /
        &grid file = '{data}/grids/fesom.mesh.diag.nc', mask_value = 0.0 /"""
    field = Field.of(states["temp"], *coordinates, -abs(mesh.nz1.values[:, None]))
    return (
        keys,
        {"temp": field},
        2000.0,
        1500.0,
        [("temp", *place) for place in ((-10, 40), (180, -20), (0, 90))],
    )


def table(name, field, points, values, pressure):
    vertical = (
        {"pressure": np.exp(field.level[points])} if pressure else {"depth": -field.level[points]}
    )
    return pd.DataFrame(
        {
            "variable": name,
            "lon": field.lon[points],
            "lat": field.lat[points],
            "value": values,
            "error_std": 0.2,
            **vertical,
        }
    )


@pytest.mark.parametrize("grid", [era5, wrf, orca, fesom])
@pytest.mark.slow
def test_real_grid(shared_data, grid):
    keys, fields, cutoff, depth, spots = grid(shared_data)
    namelist = f"""{keys}
        &observations files = 'obs.csv' /
        &analysis gross_error = 0 /
        &localization horizontal_cutoff = {cutoff}, vertical_cutoff = {depth} /"""
    rng, pressure, tables = np.random.default_rng(1), grid in (era5, wrf), []
    for name, field in fields.items():
        points = rng.choice(np.flatnonzero(np.isfinite(field.truth)), 3000)
        tables.append(
            table(name, field, points, field.truth[points] + rng.normal(0, 0.2, 3000), pressure)
        )
    pd.concat(tables).to_csv("obs.csv")
    summary = run(namelist, ranks=2)
    assert summary["observations"]["assimilated"] > 0.9 * summary["observations"]["read"]
    for name, field in fields.items():
        mean = output("mean.nc")[name].values.ravel()
        assert_array_equal(np.isnan(mean), np.isnan(field.truth))
        assert np.nanmean((mean - field.truth) ** 2) < 0.9 * np.nanmean(
            (field.members.mean(0) - field.truth) ** 2
        )
    for name, lon, lat in spots:
        field = fields[name]
        away = oracle.great_circle_km(lon, lat, field.lon, field.lat) + np.where(
            np.isnan(field.truth), np.inf, 0
        )
        column = np.flatnonzero(away == away.min())
        point = column[len(column) // 3]
        hx = field.members[:, point]
        table(name, field, [point], hx.mean() + 1, pressure).to_csv("obs.csv")
        run(namelist)
        assert feedback().background_departure[0] == pytest.approx(1, abs=1e-4)
        for other_name, other in fields.items():
            horizontal = oracle.great_circle_km(
                field.lon[point], field.lat[point], other.lon, other.lat
            )
            weight = oracle.taper(
                np.hypot(horizontal / cutoff, (other.level - field.level[point]) / depth)
            )
            covariance = (hx - hx.mean()) @ other.members / (len(hx) - 1)
            wanted = weight * covariance / (weight * hx.var(ddof=1) + 0.04)
            assert_allclose(output("increment.nc")[other_name].values.ravel(), wanted, atol=3e-4)
    if grid is fesom:
        assert_array_equal(
            output("analysis/member1.nc").temp.values.ravel() == 0, np.isnan(field.truth)
        )


def test_control_and_perturbed_grib_members_across_the_meridian(shared_data):
    pd.DataFrame(
        {"variable": "z", "lon": [-0.2, 359.8, 2], "lat": 52, "value": 12400, "error_std": 50}
    ).to_csv("obs.csv")
    summary = run(f"""&ensemble files = '{shared_data}/ensembles/ens_storm.grib', variables = 'z' /
        &observations files = 'obs.csv' / \n &analysis gross_error = 0 /""")
    assert (summary["members"], summary["observations"]["assimilated"]) == (51, 3)
    assert feedback().background_departure[0] == pytest.approx(feedback().background_departure[1])
    assert output("analysis/ens_storm.nc").fg10_3.notnull().all()


def test_projected_grid_without_longitudes(shared_data):
    ensemble = xr.load_dataset(shared_data / "ensembles/mogreps_uk_wind_speed.nc")
    origin = pd.DataFrame(
        [{"variable": "wind_speed", "lon": -2.5, "lat": 54.9, "value": 5.0, "error_std": 1.0}]
    )
    ours = letkf.analyze(
        ensemble, origin, variables="wind_speed", localization={"horizontal_cutoff": 21.0}
    )
    there = ensemble.wind_speed.interp(projection_x_coordinate=0, projection_y_coordinate=0)
    assert ours.feedback.background_departure[0] == pytest.approx(5 - float(there.mean()), abs=1e-4)
    distance_m = np.hypot(ensemble.projection_y_coordinate, ensemble.projection_x_coordinate)
    assert_array_equal(ours.diagnostics["observation_count"].wind_speed, distance_m < 21_050)
