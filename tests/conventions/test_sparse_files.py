"""Models' files that lack something which can be had in another way."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from letkf.errors import InputError
from tests.support import column
from tests.support.models import cam, icon, mom6, mpas, nemo, roms, wrf
from tests.support.models.experiment import prepare
from tests.support.models.nature import member_amplitudes
from tests.support.runs import feedback, run


def rewrite(change):
    for path in [*Path().rglob("*.nc"), *Path().glob("wrfinput*")]:
        change(xr.load_dataset(path, decode_cf=False)).to_netcdf(path)


def without(*names):
    return lambda data: data.drop_vars(names, errors="ignore")


def zero_winds(data):
    for name in {"uReconstructZonal", "uReconstructMeridional"} & set(data.variables):
        data[name].values[...] = 0
    return data


def unitless_faces(data):
    for name in ("slon", "slat"):
        data[name].attrs = {}
    return data


def unsized_patches(data):
    del data.attrs["DOMAIN_size_local"]
    return data


WIND = 0.8  # m/s, where it is rebuilt from the edges of a mesh of a few hundred cells
CASES = {
    "wrf without T": (wrf.Wrf(), without("T"), {}),
    "wrf without turning": (wrf.Wrf(), without("COSALPHA", "SINALPHA", "XLAT_U", "XLONG_U"), {}),
    "mpas with zero winds": (
        mpas.Mpas(),
        zero_winds,
        {"eastward_wind": WIND, "northward_wind": WIND},
    ),
    "cam with unitless faces": (cam.CamFiniteVolume(), unitless_faces, {}),
    "icon without neighbours": (icon.IconFirstGuess(), without("adjacent_cell_of_edge"), {}),
    "nemo without sizes": (nemo.Nemo(), unsized_patches, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_truth_still_gives_what_was_observed(case):
    model, change, tolerances = CASES[case]
    observations = prepare(model, [model.state().amplitudes] * 2)
    rewrite(change)
    run(model.namelist(use="monitor"))
    misses = (
        feedback().background_departure.abs().fillna(np.inf).groupby(observations.variable).max()
    )
    assert {n: m for n, m in misses.items() if m > tolerances.get(n, model.tolerance(n))} == {}


def test_mom6s_faces_lie_between_its_centres_on_any_levels():
    observations = prepare(model := mom6.Mom6(), [mom6.Mom6().state().amplitudes] * 2)
    observations[observations.variable.str.endswith("velocity")].to_csv("obs.csv", index=False)
    rewrite(without("geolon_u", "geolat_u", "geolon_v", "geolat_v"))
    rewrite(lambda data: data.rename(Layer="z_l") if "Layer" in data.dims else data)
    run(model.namelist(use="monitor"))
    assert feedback().background_departure.abs().max(skipna=False) < model.flow_tolerance


def test_mpas_needs_no_positions_of_its_edges():
    prepare(model := mpas.Mpas(), member_amplitudes()[:3])
    run(model.namelist(), "cycle.output=whole")
    rewrite(without("lonEdge", "latEdge", "xEdge", "yEdge"))
    run(model.namelist())
    assert_allclose(*(model.read(f"{f}/analysis", "002")["u"] for f in ("out", "whole")), atol=1e-6)


def test_wrfs_ground_comes_from_its_lowest_interface():
    observations = prepare(model := wrf.Wrf(), [wrf.Wrf().state().amplitudes] * 2)
    rows = observations[observations.variable == "surface_air_pressure"]
    rows.to_csv("obs.csv", index=False)
    rewrite(without("HGT", "PSFC"))
    run(model.namelist(use="monitor"))
    # The lowest of its ten layers is 95 hPa deep, and half of that is bridged to within 2 %.
    assert feedback().background_departure.abs().max() < 0.02 * 4750


def test_an_error_names_the_one_variable_that_is_missing():
    prepare(model := wrf.Wrf(), member_amplitudes()[:2])
    rewrite(without("QVAPOR"))
    for quantity in ("relative_humidity", "atmosphere_mass_content_of_water_vapor"):
        row = {"variable": quantity, "lon": wrf.CELLS.lon[7, 7], "lat": wrf.CELLS.lat[7, 7]}
        with pytest.raises(InputError, match=r"lack QVAPOR \(for humidity_mixing_ratio\)\. Add"):
            column.monitored(row | {"pressure": 7e4}, text=model.namelist())


def test_the_seas_pressure_starts_at_zero():
    observations = prepare(model := roms.Roms(), member_amplitudes()[:2])
    row = observations[observations.variable == "sea_water_temperature"].iloc[0]
    row = row[["variable", "lon", "lat", "value"]].to_dict()
    found = column.monitored(row | {"pressure": 0.0}, row | {"depth": 0.0}, text=model.namelist())
    assert np.isfinite(found.hx[0]) and found.hx[0] == found.hx[1]


def test_the_ices_categories_add_up_to_its_area():
    attrs = {"standard_name": "sea_ice_area_fraction", "units": "%"}
    area = np.broadcast_to(np.array([10.0, 20.0, 35.0])[:, None, None], (3, 5, 6))
    coordinates = {"lat": column.LAT, "lon": column.LON}
    xr.Dataset({"aicen": (("ncat", "lat", "lon"), area, attrs)}, coordinates).to_netcdf("air0.nc")
    assert_allclose(column.monitored({"variable": "sea_ice_area_fraction"}).hx, 0.65)
