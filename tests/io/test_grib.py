"""GRIB files as datasets."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from letkf.errors import InputError
from letkf.io.ensembles.formats import FieldFormats, GribReader, NetcdfReader
from letkf.io.ensembles.grib.dataset import open_grib
from letkf.io.ensembles.replace import copy_background
from letkf.io.netcdf import open_netcdf
from tests.support.grib import (
    BOX,
    MEMBER,
    RAMP,
    codes,
    decoded,
    message,
    parameter,
    surface,
    together,
    write,
)

T, Q, U, V, Z = (parameter(*pair) for pair in ((0, 0), (1, 0), (2, 2), (2, 3), (3, 4)))
PV = {"PVPresent": 1, "pv": [0.0, 2000, 5000, 3000, 0, 0, 0, 0.25, 0.5, 1]}
NAM = "models/grib/nam.t00z.awp21100.tm00.grib2"


def contents(*messages):
    """The variables of a file of these, and their values."""
    with open_grib(write(*messages)) as dataset:
        return dataset.variables, {name: v.read() for name, v in dataset.variables.items()}


def standard_names(dataset):
    fields = (v for v in dataset.variables.values() if "_FillValue" in v.attrs)
    return {v.name: v.text("standard_name") for v in fields if v.text("standard_name")}


def test_every_field_of_the_nam_is_read(shared_data):
    wanted = decoded(shared_data / NAM)
    with open_grib(shared_data / NAM) as dataset:
        ours = [
            field.tobytes()
            for variable in dataset.variables.values()
            if "_FillValue" in variable.attrs
            for field in variable.read().reshape(-1, 65 * 93)
        ]
        assert len(ours) == 181
        assert sorted(ours) == sorted(field["values"].astype("f4").tobytes() for field in wanted)
        assert dataset.variables["v"].dims == ("time", "isobaricInhPa", "y", "x")
        assert standard_names(dataset) == {
            **dict.fromkeys(["u", "u10"], "x_wind"),
            **dict.fromkeys(["v", "v10"], "y_wind"),
            **dict.fromkeys(["t", "t2m"], "air_temperature"),
            **dict.fromkeys(["r", "r2"], "relative_humidity"),
            "gh": "geopotential_height",
            "sp": "surface_air_pressure",
            "orog": "surface_altitude",
            "prmsl": "air_pressure_at_mean_sea_level",
            "pwat": "atmosphere_mass_content_of_water_vapor",
        }


@pytest.mark.parametrize("switch", ["on", "off"])
def test_a_second_field_takes_no_name_from_a_first(switch):
    holed = np.where(RAMP == 3, np.nan, RAMP)
    pair = [message(holed + k, bitmapPresent=1, **w, **surface(7)) for k, w in enumerate((U, V))]
    getattr(codes, f"codes_grib_multi_support_{switch}")()
    try:
        _, values = contents(b"heading\r\n", together(*pair), message(RAMP + 5, **V))
    finally:
        codes.codes_grib_multi_support_off()
    assert_array_equal(values["v"].ravel(), RAMP + 5)
    assert_array_equal(values["v_tropopause"].ravel(), holed + 1)


def scanned(array, mode):
    """Rows from the south and columns from the west, in the order of a scanning mode."""
    array = array[:: 1 if mode & 64 else -1, :: -1 if mode & 128 else 1]
    array = (array.T if mode & 32 else array).copy()
    if mode & 16:
        array[1::2] = array[1::2, ::-1].copy()
    return array.ravel()


PROJECTED = {"shapeOfTheEarth": 6, "Nx": 4, "Ny": 3, "DxInMetres": 9e4, "DyInMetres": 7e4}
CONE = {"LoVInDegrees": 265, "LaDInDegrees": 30, "Latin1InDegrees": 30, "Latin2InDegrees": 60}
POLE = {"orientationOfTheGridInDegrees": 255, "LaDInDegrees": 60}
GRIDS = {
    "regular": (0, BOX, 50),
    "rotated": (1, BOX | {"latitudeOfSouthernPoleInDegrees": -40}, 50),
    "lambert": (30, PROJECTED | CONE, 35),
    "north polar": (20, PROJECTED | POLE, 50),
    "south polar": (20, PROJECTED | POLE | {"LaDInDegrees": -60, "projectionCentreFlag": 128}, -60),
    "mercator": (
        10,
        {"Ni": 4, "Nj": 3, "DiInMetres": 9e4, "DjInMetres": 7e4, "LaDInDegrees": 20}
        | {"orientationOfTheGrid": 0},
        10,
    ),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_values_lie_where_they_belong_in_every_scanning_mode(kind):
    template, keys, south = GRIDS[kind]

    def made(mode, lon, lat):
        ends = {"First": scanned(np.arange(12).reshape(3, 4), mode & 192)[0]}
        ends |= {"Last": 11 - ends["First"]} if template <= 1 else {}
        grid = {"gridDefinitionTemplateNumber": template, **keys, "scanningMode": mode}
        for end, index in ends.items():
            grid[f"longitudeOf{end}GridPointInDegrees"] = float(lon[index])
            grid[f"latitudeOf{end}GridPointInDegrees"] = float(lat[index])
        return message(scanned(RAMP.reshape(3, 4), mode), grid=grid)

    corners = (250 + RAMP % 4, south + RAMP // 4)
    handle = codes.codes_new_from_message(made(64, *corners))
    lon, lat = (codes.codes_get_array(handle, key) for key in ("longitudes", "latitudes"))
    for mode in range(0, 256, 16):
        variables, values = contents(made(mode, *(corners if template <= 1 else (lon, lat))))
        index = values["t"][0, 0].astype(int)
        ours = values["longitude"], values["latitude"]
        ours = np.meshgrid(*ours) if ours[0].ndim == 1 else ours
        assert_allclose((ours[0] - lon[index] + 180) % 360, 180, atol=1e-5, err_msg=str(mode))
        assert_allclose(ours[1], lat[index], atol=1e-5, err_msg=str(mode))
        if "x" in variables["t"].dims:
            assert ("x" in values and values["x"][0] > values["x"][-1]) == bool(mode & 128)


def test_alternate_rows_of_a_real_file(shared_data):
    path = shared_data / "models/grib/alternate-scanning.grib"
    rows = decoded(path)[0]["values"].reshape(171, 291).astype("f4")
    with open_grib(path) as dataset:
        assert dataset.variables["t2m"].dims == ("time", "latitude", "longitude")
        assert_array_equal(dataset.variables["t2m"].read({"time": 0, "latitude": 2}), rows[2])
        assert_array_equal(dataset.variables["t2m"].read({"time": 0, "latitude": 3}), rows[3, ::-1])


ACCUMULATED = {"productDefinitionTemplateNumber": 8}
EDITION_1 = {"sample": "regular_ll_sfc_grib1"}
NCEP = EDITION_1 | {"centre": 7, "table2Version": 2}


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        (T | surface(103, 2), "air_temperature"),
        (T | surface(103, 15, 1), "air_temperature"),
        (T | surface(103, 80), None),
        (T | surface(103, 0), None),
        (T | surface(1), None),
        (T | surface(7), None),
        (T | surface(104, 995, 3), None),
        (T | surface(105, 1), None),
        (T | surface(108, 3000, bottom=0), None),
        (ACCUMULATED | {"typeOfStatisticalProcessing": 2} | T | surface(103, 2), None),
        (ACCUMULATED | {"typeOfStatisticalProcessing": 0} | T, None),
        ({"productDefinitionTemplateNumber": 2, "derivedForecast": 4} | T, None),
        (U | surface(103, 10) | {"uvRelativeToGrid": 1}, "eastward_wind"),
        (V | {"sample": "rotated_ll_pl_grib2", "uvRelativeToGrid": 1}, "y_wind"),
        (V | {"sample": "rotated_ll_pl_grib2", "uvRelativeToGrid": 0}, "northward_wind"),
        (U | surface(103, 100), None),
        (U | surface(6), None),
        (parameter(2, 8), None),
        (parameter(2, 9), "upward_air_velocity"),
        (parameter(3, 0) | surface(101), "air_pressure_at_mean_sea_level"),
        (parameter(3, 0) | surface(3), None),
        (parameter(3, 6) | surface(1), "surface_altitude"),
        (parameter(1, 85), "mass_fraction_of_rain_in_air"),
        (parameter(16, 4), "equivalent_reflectivity_factor"),
        (parameter(3, 0, 10) | surface(1), "sea_surface_temperature"),
        (EDITION_1 | {"shortName": "2d"}, "dew_point_temperature"),
        (EDITION_1 | {"shortName": "skt"}, None),
        (EDITION_1 | {"shortName": "100u"}, None),
        (EDITION_1 | {"shortName": "z"}, "surface_geopotential"),
        (EDITION_1 | {"shortName": "msl"}, "air_pressure_at_mean_sea_level"),
        (NCEP | {"indicatorOfParameter": 11}, None),
        (NCEP | {"indicatorOfParameter": 1}, "surface_air_pressure"),
        (NCEP | {"indicatorOfParameter": 130}, None),
    ],
)
def test_standard_name(keys, name):
    with open_grib(write(message(**keys))) as dataset:
        assert list(standard_names(dataset).values()) == [name] * bool(name)


def test_the_screen_level_is_taken_out_of_a_stack_of_heights():
    theta = parameter(0, 2)
    with open_grib(
        write(*(message(RAMP + m, **theta, **surface(103, m)) for m in (80, 2)))
    ) as file:
        assert standard_names(file) == {"pt_2m": "air_potential_temperature"}
        assert file.variables["pt"].shape == (1, 2, 3, 4)
        assert_array_equal(file.variables["pt_2m"].read(), RAMP.reshape(1, 3, 4) + 2)


def test_a_mean_is_not_stacked_with_a_state():
    mean = ACCUMULATED | {"typeOfStatisticalProcessing": 0} | surface(100, 50000)
    variables, _ = contents(*(message(**keys, centre=7) for keys in (surface(100, 85000), mean)))
    named = [v for v in variables.values() if v.text("standard_name") == "air_temperature"]
    assert [v.shape for v in named] == [(1, 1, 3, 4)]


def test_hybrid_coefficients_go_by_level_number():
    fields = [(Q, 4), (T, 4), (T, 2), (Z, 1), (parameter(3, 25), 1)]
    path = write(*(message(**what, **surface(105, level), **PV) for what, level in fields))
    copy_background(path, Path("copy.nc"), FieldFormats([GribReader(), NetcdfReader()]))
    for opened in (open_grib(path), open_netcdf(Path("copy.nc"))):
        with opened as dataset:
            variables = dataset.variables
            sides = ("", "_a_above", "_b_above", "_a_below", "_b_below")
            table = [variables[f"hybrid{side}"].read().tolist() for side in sides]
            assert table == [[2, 4], [2000, 3000], [0, 0.5], [5000, 0], [0.25, 1]]
            assert [variables[f"hybrid_2{side}"].read().item() for side in sides] == [
                row[1] for row in table
            ]
            assert [variables[name].dims[1] for name in ("t", "q", "z", "lnsp")] == [
                *("hybrid", "hybrid_2", "latitude", "latitude")
            ]
            assert variables["z"].text("standard_name") == "surface_geopotential"
            keys = ("hybrid_half_levels", "GRIB_centre", "GRIB_edition")
            assert [dataset.attrs[key] for key in keys] == [5, "ecmf", 2]


def test_two_geopotentials_on_level_one_are_not_guessed_at():
    path = write(*(message(**Z, **surface(105, level), **PV) for level in (1, 1, 2)))
    with open_grib(path) as dataset:
        assert standard_names(dataset) == {}


def test_members_on_different_hybrid_levels_are_refused():
    other = PV | {"pv": [0.0, 2001, *PV["pv"][2:]]}
    members = (
        message(**MEMBER, number=k, **surface(105, 2), **pv) for k, pv in enumerate((PV, other))
    )
    with pytest.raises(InputError, match=r"different hybrid levels.*member 1"):
        contents(*members)


def test_levels_keep_their_fractions_and_layers_their_bottoms():
    soil = parameter(0, 2, 2) | {"centre": 7}
    _, values = contents(
        *(message(RAMP + k, **surface(100, pa)) for k, pa in enumerate((100, 150, 40, 85000))),
        *(message(**Q, **surface(104, sigma, 3)) for sigma in (995, 950)),
        *(message(**soil, **surface(106, a, 2, b)) for a, b in ((10, 40), (0, 10), (40, 100))),
        *(message(**U, **surface(108, a, 0, b)) for a, b in ((3000, 0), (6000, 3000))),
        *(message(**V, **surface(108, a, 0, b)) for a, b in ((3000, 0), (6000, 0))),
    )
    assert values["isobaricInhPa"].tolist() == [1, 1.5, 850]
    assert values["t"][0, :, 0, 0].tolist() == [0, 1, 3]
    assert (values["isobaricInPa"].tolist(), values["t_isobaricInPa"].flat[0]) == ([40], 2)
    assert values["sigma"].tolist() == [0.95, 0.995]
    assert values["depthBelowLandLayer"].tolist() == [0, 0.1, 0.4]
    assert values["depthBelowLandLayer_bottom"].tolist() == [0.1, 0.4, 1]
    assert values["pressureFromGroundLayer_bottom"].tolist() == [0, 3000]
    assert values["pressureFromGroundLayer_2_bottom"].tolist() == [0, 0]


def test_an_icon_grid_has_no_coordinates():
    grid = {"gridDefinitionTemplateNumber": 101, "uuidOfHGrid": "0123456789abcdef" * 2}
    grid |= {"numberOfDataPoints": 12, "centre": 78}
    levels = (
        {"genVertHeightCoords": 1, "NV": 6, "typeOfLevel": "generalVerticalLayer"}
        | surface(150, k, 0, k + 1)
        for k in (64, 65)
    )
    with open_grib(write(*(message(grid=grid, **keys) for keys in levels))) as dataset:
        assert set(dataset.variables) == {"t", "time", "generalVerticalLayer"}
        assert dataset.variables["t"].dims == ("time", "generalVerticalLayer", "values")
        assert dataset.variables["generalVerticalLayer"].read().tolist() == [64, 65]
        assert_array_equal(dataset.variables["t"].read()[0, 1], RAMP)
        assert dataset.attrs["uuidOfHGrid"] == grid["uuidOfHGrid"]
        assert standard_names(dataset) == {"t": "air_temperature"}


def test_a_spectral_field_fails_only_when_it_is_read():
    spectral = message(None, "sh_ml_grib2", {})
    with open_grib(write(spectral, message(**Q))) as dataset:
        assert dataset.variables["q"].dims[-1] == "longitude"
        assert_array_equal(dataset.variables["q"].read().ravel(), RAMP)
        with pytest.raises(InputError, match=r"file\.grib: t is spectral. Put it on a grid"):
            dataset.variables["t"].read()
    with pytest.raises(InputError, match="t is spectral"):
        contents(spectral)


@pytest.mark.parametrize("cut", [1, 30, 150])
def test_a_truncated_file_is_refused(cut):
    with pytest.raises(InputError, match="truncated"):
        contents(message(), message(**Q)[:-cut])
