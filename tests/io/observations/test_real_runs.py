"""Real observations go into a state with no `types` and no code."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from letkf.__main__ import main
from tests.support.runs import feedback, results, run

pytestmark = pytest.mark.slow


def assert_drawn_to_the_observations(variables):
    found = feedback()
    rows = found[found.fate == "assimilated"]
    assert set(rows.variable) == variables
    before, after = (
        np.mean((rows[f"{stage}_departure"] / rows.error_std) ** 2)
        for stage in ("background", "analysis")
    )
    assert after < before


def same_on_three_ranks(text):
    alone = results(run(text)), feedback().to_csv()
    assert (results(run(text, ranks=3)), feedback().to_csv()) == alone


@pytest.mark.parametrize(
    ("name", "humidity", "temperatures"),
    [
        ("bufr/IUSD40_OKLI.bufr", "dew_point_temperature", 275),
        ("prepbufr/adpupa_cut.prepbufr", "specific_humidity", 1959),
    ],
)
def test_sondes_go_into_a_perturbed_reanalysis(shared_data, name, humidity, temperatures):
    state = shared_data / "models/era5/era5_tl31_19590102T00.nc"
    assert main(["perturb", str(state), "--members", "10", "--output", "ens"]) == 0
    # The state is of another year, so its departures are those of weather.
    same_on_three_ranks(f"""
        &ensemble files = 'ens/mem*/*.nc' /
        &observations files = '{shared_data / "field" / name}' /
        &localization horizontal_sigma = 600, vertical_sigma = 0.3 /
    """)
    assert_drawn_to_the_observations(
        {"air_temperature", "eastward_wind", "northward_wind", humidity}
    )
    found = feedback()
    rows = found[found.variable == "air_temperature"]
    assert len(rows) == temperatures
    assert (rows.fate == "assimilated").mean() > 0.3
    members = xr.concat(map(xr.load_dataset, sorted(Path("ens").glob("*/*.nc"))), "member")
    mean = members.temperature.mean("member").squeeze()
    rows = rows[rows.fate == "assimilated"]
    rows = rows[(rows.lon % 360).between(0, float(mean.longitude.max()))]
    expected = mean.assign_coords(level=np.log(100.0 * mean.level)).interp(
        longitude=xr.DataArray(rows.lon.values % 360),
        latitude=xr.DataArray(rows.lat.values),
        level=xr.DataArray(np.log(rows.pressure.values)),
    )
    assert_allclose(rows.value - rows.background_departure, expected, atol=1e-3)


def write_ocean(members=10):
    """A global sea that is warm at the equator and cools with depth."""
    random = np.random.default_rng(0)
    lon, lat = np.arange(-180, 180, 3.0), np.arange(-81, 82, 3.0)
    depth = np.array([0, 50, 150, 300, 600, 1000, 1500, 2200.0])
    surface = 29 * np.cos(np.radians(lat))[:, None] ** 2.5 + 0 * lon
    mean = 2 + (surface - 2) * np.exp(-depth / 500)[:, None, None]
    dims = ("depth", "lat", "lon")
    for member in range(members):
        warm, salt = random.normal(size=(2, len(depth), 1, 1)) + random.normal(size=(2, 1, 1, 1))
        xr.Dataset(
            {
                "thetao": (dims, mean + 1.5 * warm, {"units": "degC"}),
                "so": (dims, 35 + 0.3 * salt + 0 * mean, {"units": "1"}),
            },
            {"depth": ("depth", depth, {"units": "m", "positive": "down"}), "lat": lat, "lon": lon},
        ).pipe(_named).to_netcdf(f"sea{member}.nc")


def _named(sea):
    sea.thetao.attrs["standard_name"] = "sea_water_potential_temperature"
    sea.so.attrs["standard_name"] = "sea_water_practical_salinity"
    return sea


def test_argo_and_sst_go_into_an_ocean(shared_data):
    write_ocean()
    field = shared_data / "field"
    same_on_three_ranks(f"""
        &ensemble files = 'sea*.nc' /
        &observations files = '{field}/argo/*.nc', name = 'argo' /
        &observations files = '{field}/sst/SS_AMSR2*.nc', name = 'swath' /
        &localization horizontal_sigma = 200, vertical_sigma = 200 /
        &cycle feedback = 'csv' /
    """)
    assert_drawn_to_the_observations(
        {"sea_water_temperature", "sea_water_practical_salinity", "sea_surface_temperature"}
    )
    found = feedback()
    passed = found[found.fate != "incoming_qc"].variable.value_counts()
    assert passed["sea_surface_temperature"] == 28_739 + 3_870
    assert passed["sea_water_temperature"] == 12_735 + 112
    assert passed["sea_water_practical_salinity"] == 12_738
