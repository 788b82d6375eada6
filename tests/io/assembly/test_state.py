"""Tiles, and files with different variables, as one state."""

from contextlib import nullcontext
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from letkf.config.groups.grid import GridSettings
from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.assembly.state import assembled
from letkf.io.ensembles.horizontal import ColumnFinder
from letkf.io.ensembles.valid_time import valid_times
from letkf.io.netcdf import open_netcdf
from tests.support.assembly import copy_here, editing, reading, refusal


def stored(path, name):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return file[name][...]


def tile(number, name="t", size=3, dims=("y", "x")):
    values = number * 100.0 + np.arange(2 * size * size).reshape(2, size, size)
    return xr.Dataset({name: (("z", *dims), values), f"{name}_levels": ("z", [5.0, 9.0])})


def test_one_file_is_given_as_it_is():
    dataset = Dataset("one", {})
    with assembled([Path("a.tile1.nc")], lambda _: nullcontext(dataset)) as state:
        assert state is dataset


def test_an_fv3_restart(shared_data):
    copy_here((shared_data / "models" / "fv3").glob("fv_*.nc"))

    def stacked(kind, name):
        return np.stack([stored(f"fv_{kind}.res.tile{k}.nc", name) for k in range(1, 7)], -3)

    kinds = {"u": "core", "v": "core", "phis": "core", "sphum": "tracer", "u_srf": "srf_wnd"}
    before = {name: stacked(kind, name) for name, kind in kinds.items()}
    with editing() as state:
        variables = state.variables
        assert state.label == "fv_core.res.nc and 18 more files"
        centres = ("Time", "zaxis_1", "tile", "yaxis_2", "xaxis_1")
        assert variables["T"].dims == variables["sphum"].dims == centres
        assert variables["u"].dims[-2:] == ("yaxis_1", "xaxis_1")
        assert variables["ak"].dims == ("Time", "xaxis_3")
        assert_array_equal(variables["ak"].read(), stored("fv_core.res.nc", "ak"))
        for dim, size in state.sizes.items():
            assert_array_equal(variables[dim].read(), 1 + np.arange(size))
        for name, values in before.items():
            assert_array_equal(variables[name].read(), values)
            variables[name].storage.write(variables[name].key({"Time": 0}), values[0] + 1)
            variables[name].storage.set_attributes({"checksum": None})
    for name, kind in kinds.items():
        assert_array_equal(stacked(kind, name), before[name] + 1)
    with netCDF4.Dataset("fv_tracer.res.tile6.nc") as last:
        assert "checksum" in last["o3mr"].ncattrs() and "checksum" not in last["sphum"].ncattrs()


def test_nemos_history_keeps_each_grids_positions(shared_data):
    paths = sorted((shared_data / "models" / "nemo").glob("GYRE*grid_?.nc"))
    with assembled(paths, open_netcdf) as state, assembled(paths[::-1], open_netcdf) as again:
        described = [
            [(v.name, v.dims, str(v.attrs)) for v in s.variables.values()] for s in (state, again)
        ]
        assert described[0] == described[1] and state.label == again.label
        finder = ColumnFinder(state, {"time_counter": 0}, GridSettings())
        for name, path in zip(("toce", "uoce", "voce"), paths, strict=True):
            variable = state.variables[name]
            assert variable.dims == ("time_counter", "deptht", "y", "x")
            assert_array_equal(variable.raw(variable.key({})), stored(path, name))
            assert_array_equal(finder.find(variable).mesh.x, stored(path, "nav_lon").ravel())
            assert_array_equal(finder.find(variable).mesh.y, stored(path, "nav_lat").ravel())


def test_icons_cells_and_edges(shared_data):
    cell, edge = paths = sorted((shared_data / "models" / "icon").glob("lfff*.nc"))
    with assembled(paths, open_netcdf) as state:
        for name, path, dim in (("t", cell, "cell"), ("VN", edge, "edge")):
            variable = state.variables[name]
            assert variable.dims == ("time", "generalVerticalLayer", dim)
            assert_array_equal(variable.read(), stored(path, name))
            (time,) = valid_times(state, variable, ["time"]).at({})
            assert str(time).startswith("2022-02-16T01:00")
        assert state.variables["step"].read() == 1


@pytest.mark.parametrize("dims", [("y", "x"), ("row", "column")])
@pytest.mark.parametrize("name", ["a.tile{}.nc", "face_{}/a.nc", "by_attribute{}.nc"])
def test_tiles_are_stacked_by_their_numbers(name, dims):
    for number in (2, 10, 5):
        path = Path("tile4", name.format(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        attrs = {"grid_tile": str(number)} if "attribute" in name else {}
        tile(number, dims=dims).assign_attrs(attrs).to_netcdf(path)
    xr.Dataset({"ak": 1.0}).to_netcdf("tile4/levels.nc")
    with reading("**/*.nc") as state:
        assert state.variables["t"].dims == ("z", "tile", *dims) and not state.attrs
        assert state.variables["tile"].read().tolist() == [2, 5, 10]
        assert_array_equal(state.variables["t"].read({"tile": 1}), tile(5).t)
        assert state.variables["t_levels"].read().tolist() == [5, 9]


def test_a_single_tile_gets_no_dimension():
    tile(7).to_netcdf("a.tile7.nc")
    tile(7, "q").to_netcdf("b.tile7.nc")
    with reading() as state:
        assert state.sizes == {"z": 2, "y": 3, "x": 3}


def test_tiles_in_patches():
    for number in (1, 2):
        for start in (0, 2):
            patch = tile(number, size=4).isel(y=slice(start, start + 2))
            axis = (
                "y",
                [start + 1, start + 2],
                {"domain_decomposition": [1, 4, start + 1, start + 2]},
            )
            patch.assign_coords(y=axis).to_netcdf(f"a.tile{number}.nc.000{start // 2}")
    with reading() as state:
        wanted = np.stack([tile(number, size=4).t for number in (1, 2)], 1)
        assert_array_equal(state.variables["t"].read(), wanted)


@pytest.mark.parametrize(
    ("name", "added", "cause"),
    [
        ("a.tile7.nc", tile(7, size=5), "If it is a nest"),
        ("b.tile1.nc", tile(1, "q"), "no file has its variables for tile 2"),
        ("b.tile2.nc", tile(2), "two times or two members"),
    ],
)
def test_tiles_that_do_not_belong_together_are_refused(name, added, cause):
    for number in (1, 2):
        tile(number).to_netcdf(f"a.tile{number}.nc")
    added.to_netcdf(name)
    assert cause in refusal()


def test_what_differs_between_tiles_is_not_taken_from_the_first():
    for number in (1, 2):
        tile(number).assign(soil=("point", [number, 0.0])).to_netcdf(f"a.tile{number}.nc")
    with reading() as state, pytest.raises(InputError, match="soil differs between"):
        state.variables["soil"].read()


def test_coordinates_that_differ_are_told_apart():
    def part(name, shift, levels):
        lon, lat = np.meshgrid(np.arange(3.0) + shift, np.arange(2.0))
        variables = {
            name: (("lev", "y", "x"), np.ones((len(levels), 2, 3))),
            "lon": (("y", "x"), lon, {"bounds": "corners"}),
            "lat": (("y", "x"), lat),
            "corners": (("y", "x", "two"), lon[..., None] + [-0.5, 0.5]),
            "ps": (("y", "x"), 1e5 + lon),
            "step_count": shift,
        }
        lev = "lev", levels, {"formula_terms": "sigma: lev ps: ps"}
        return xr.Dataset(variables, {"lev": lev}, {"source": name, name: "yes"})

    part("t", 0.0, [0.9, 0.5]).assign(q=lambda own: own.t).to_netcdf("b.nc")
    part("u", 0.5, [0.9, 0.5]).to_netcdf("a.nc")
    with editing() as state:
        variables = state.variables
        assert state.attrs == {"source": "t", "t": "yes", "u": "yes"}
        assert variables["u"].dims == ("lev_2", "y", "x")
        assert variables["lev_2"].text("formula_terms") == "sigma: lev_2 ps: ps_2"
        assert variables["lon_2"].text("bounds") == "corners_2"
        assert [variables[name].text("coordinates") for name in "tu"] == ["lon", "lon_2"]
        assert [variables[name].read() for name in ("step_count", "step_count_2")] == [0, 0.5]
        assert_array_equal(variables["ps_2"].read(), stored("a.nc", "ps"))
        variables["lat"].storage.write((0, 0), np.float64(-1))
    assert stored("a.nc", "lat")[0, 0] == stored("b.nc", "lat")[0, 0] == -1


def dated(name, hour=0, depth=10.0):
    time = "time", [hour], {"units": "hours since 2020-01-01"}
    variables = {name: (("time", "x"), [[1.0, 2.0]]), "h": ("x", [depth, 20.0])}
    return xr.Dataset(variables | {"both": variables[name]}, {"time": time})


def test_a_field_in_two_files_is_refused_only_when_it_is_used():
    dated("t").to_netcdf("a.nc")
    dated("u").to_netcdf("b.nc")
    with editing() as state:
        assert state.variables["u"].read().tolist() == [[1, 2]]
        assert state.variables["h"].read().tolist() == [10, 20]
        both = state.variables["both"]
        with pytest.raises(InputError, match=r"a.nc and b.nc hold both.*two times or two members"):
            both.read()
        with pytest.raises(InputError, match="hold both"):
            both.storage.write((0, 0), np.float64(5))
    dated("u", depth=11.0).to_netcdf("b.nc")
    with reading() as state, pytest.raises(InputError, match="hold h"):
        state.variables["h"].read()


def test_a_field_called_x_is_not_taken_for_a_coordinate():
    for number in (1, 2):
        xr.Dataset({"x": ("site", [number, 0.0])}, {"site": [0, 1]}).to_netcdf(f"m{number}.nc")
    with reading() as state, pytest.raises(InputError, match="two members"):
        state.variables["x"].read()


def test_files_of_two_times_are_refused():
    dated("t").to_netcdf("a.nc")
    dated("u", hour=6).to_netcdf("b.nc")
    assert (
        "a.nc is valid at 2020-01-01T00" in (text := refusal()) and "b.nc at 2020-01-01T06" in text
    )


def test_a_date_outlasts_the_record_number_of_a_larger_file():
    dated("t", hour=6).to_netcdf("a.nc")
    xr.Dataset({"mask": (("time", "z", "x"), np.ones((1, 9, 2)))}, {"time": [0]}).to_netcdf("b.nc")
    with reading() as state:
        (time,) = valid_times(state, state.variables["t"], ["time"]).at({})
        assert str(time).startswith("2020-01-01T06")
