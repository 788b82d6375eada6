"""Patches are cut from a known whole by each model's rules, and must give that whole again."""

import itertools
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from letkf.io.ensembles.assembly import open_files
from letkf.io.ensembles.assembly.state import assembled
from letkf.io.netcdf import edit_netcdf, open_netcdf
from tests.support.assembly import copy_here, editing, reading, refusal

COLUMNS, ROWS = [(0, 4), (4, 7), (7, 10)], [(0, 3), (3, 7)]
BOXES = [(*x, *y) for y, x in itertools.product(ROWS, COLUMNS)]


def field(*dims, **sizes):
    shape = [sizes.get(dim, 7 if dim[0] in "yes" else 10) for dim in dims]
    return dims, 1.0 + np.arange(np.prod(shape)).reshape(shape)


def nemo(halo=0, origin=1, boxes=BOXES, xios=False):
    whole = xr.Dataset(
        {"tn": field("t", "z", "y", "x", t=1, z=2), "nav_lon": field("y", "x"), "kt": 24.0}
    ).assign(tmask=lambda own: xr.ones_like(own.tn, "i1"))
    for number, (west, east, south, north) in enumerate(boxes):
        first = np.maximum([west - halo, south - halo], 0)
        stop = np.minimum([east + halo, north + halo], [10, 7])
        attrs = {
            "DOMAIN_number_total": len(boxes),
            "DOMAIN_number": number,
            "DOMAIN_size_global": [10, 7],
            "DOMAIN_size_local": stop - first,
            "DOMAIN_position_first": first + origin,
            "DOMAIN_halo_size_start": [halo, halo],
            "DOMAIN_halo_size_end": [halo, halo],
        } | ({"ibegin": first[0], "jbegin": first[1]} if xios else {})
        cut = {"x": slice(first[0], stop[0]), "y": slice(first[1], stop[1])}
        yield f"restart_{number:04}.nc", whole, cut, attrs, {}


def scale(history=False, halo=0):
    """A restart has the outer halo; a history file has one more face at the west and south."""
    extra = int(history)
    whole = xr.Dataset(
        {
            "DENS": field("y", "x", "z", z=2),
            "MOMX": field("y", "xh", "z", z=2, xh=10 + extra),
            "MOMY": field("yh", "x", "z", z=2, yh=7 + extra),
        }
    )
    whole = whole.assign_coords({dim: 100.0 * np.arange(n) for dim, n in whole.sizes.items()})
    for number, (west, east, south, north) in enumerate(BOXES):
        cut = {"x": slice(west, east), "y": slice(south, north)}
        cut = {
            d: slice(max(s.start - halo, 0), min(s.stop + halo, whole.sizes[d]))
            for d, s in cut.items()
        }
        cut |= {f"{d}h": slice(s.start and s.start + extra, s.stop + extra) for d, s in cut.items()}
        axes = {}
        for dim, part in cut.items():
            outer = [int(dim[-1] == "h"), 0] if history else [2, 2]
            axes[dim] = {
                "size_global": whole.sizes[dim],
                "start_global": part.start + 1,
                "halo_local": np.where(
                    [not part.start, part.stop == whole.sizes[dim]], outer, halo
                ),
            }
        yield f"init.pe{number:06}.nc", whole, cut, {"scale_cartesC_prc_rank_x": number % 3}, axes


def fms(boxes=BOXES):
    """With symmetric memory, whose staggered axes start at 0 and share their ends."""
    whole = xr.Dataset({"h": field("yh", "xh"), "u": field("yh", "xq", xq=11)})
    whole = whole.assign_coords({dim: np.arange(n) / 4 for dim, n in whole.sizes.items()})
    for number, (west, east, south, north) in enumerate(boxes):
        cut = {"xh": slice(west, east), "xq": slice(west, east + 1), "yh": slice(south, north)}
        ends = {"xh": [1, 10, west + 1, east], "xq": [0, 10, west, east]}
        ends["yh"] = [1, 7, south + 1, north]
        axes = {dim: {"domain_decomposition": own} for dim, own in ends.items()}
        yield f"MOM.res.nc.{number:04}", whole, cut, {"NumFilesInSet": len(boxes)}, axes


def wrf():
    whole = xr.Dataset(
        {
            "T": field("Time", "south_north", "west_east", Time=1),
            "U": field("Time", "south_north", "west_east_stag", Time=1, west_east_stag=11),
            "Times": ("Time", np.array(["2005-08-28_12:00:00"], "S19")),
        }
    )
    for number, (west, east, south, north) in enumerate(BOXES):
        attrs = {}
        for name, start, end, size in (
            ("WEST-EAST", west, east, 10),
            ("SOUTH-NORTH", south, north, 7),
        ):
            attrs |= {f"{name}_PATCH_START_{kind}": start + 1 for kind in ("STAG", "UNSTAG")}
            attrs |= {
                f"{name}_PATCH_END_UNSTAG": end,
                f"{name}_PATCH_END_STAG": end + (end == size),
            }
        cut = {"west_east": slice(west, east), "south_north": slice(south, north)}
        cut["west_east_stag"] = slice(west, east + (east == 10))
        whole.attrs = {"WEST-EAST_GRID_DIMENSION": 11, "SOUTH-NORTH_GRID_DIMENSION": 8}
        yield f"wrfout.nc_{number:04}", whole, cut, attrs, {}


def roms(croco):
    whole = xr.Dataset({"zeta": field("eta_rho", "xi_rho"), "u": field("eta_rho", "xi_u", xi_u=9)})
    for number, (west, east, south, north) in enumerate(BOXES):
        cut = {"xi_rho": slice(west, east), "eta_rho": slice(south, north)}
        cut["xi_u"] = slice(max(west - 1, 0), east - 1)
        place = [number % 3, number // 3, 3, 2] if croco else [number, 6, west + 1, south + 1]
        yield f"rst.{number}.nc", whole, cut, {"partition": place}, {}


def save(patches):
    patches = list(patches)
    for name, whole, cut, attrs, axes in patches:
        patch = whole.isel(cut).copy(deep=True).assign_attrs(attrs)
        for dim, own in axes.items():
            patch[dim].attrs |= own
        if "MOMX" in patch:
            patch = patch.assign_coords(CX=np.arange(patch.sizes["x"] + 4.0))
        patch.to_netcdf(
            name,
            format="NETCDF3_64BIT",
            encoding={n: {"_FillValue": None} for n in patch.variables},
        )
    return patches


MODELS = {
    "nemo": nemo,
    "nemo with halos": lambda: nemo(halo=1),
    "xios": lambda: nemo(xios=True),
    "xios from 0": lambda: nemo(xios=True, origin=0),
    "scale restart": scale,
    "scale history": lambda: scale(history=True),
    "scale with halos": lambda: scale(halo=1),
    "fms": fms,
    "wrf": wrf,
    "croco": lambda: roms(True),
    "ucla roms": lambda: roms(False),
}


@pytest.mark.parametrize("model", MODELS)
def test_patches_are_read_and_written_as_the_whole(model):
    patches = save(MODELS[model]())
    whole = patches[0][1]
    numeric = [name for name in whole.variables if name != "Times"]
    with editing() as state:
        assert state.variables.keys() == whole.variables.keys()
        assert state.attrs == whole.attrs
        for name in numeric:
            variable = state.variables[name]
            assert variable.dims == whole[name].dims
            assert variable.attrs.keys() <= {"size_global"}
            assert_array_equal(variable.read(), whole[name])
            variable.storage.write(variable.key({}), -whole[name].values)
            variable.storage.set_attributes({"note": "new"})
        if "Times" in whole:
            assert state.variables["Times"].raw((0, slice(None))).tobytes() == whole.Times.item()
    for path, _, cut, _, _ in patches:
        with netCDF4.Dataset(path) as patch:
            for name in numeric:
                assert_array_equal(patch[name][...], -whole.isel(cut)[name].values)
                assert patch[name].note == "new"


@pytest.mark.parametrize("model", MODELS)
def test_too_many_or_too_few_patches_are_refused(model):
    paths = [Path(name) for name, *_ in save(MODELS[model]())]
    copy = Path(shutil.copyfile(paths[1], "again.nc"))
    assert "two times or two members" in refusal()
    copy.unlink()
    xr.Dataset({"other": 1.0}).to_netcdf("other.nc")
    for lost in ([2, 5], [1], [0, 3]):  # the last column, a hole, and all but one
        for number in lost:
            paths[number].unlink()
        assert re.search("Give (the files of all processes|all patches)", refusal())


def test_any_key_takes_what_numpy_takes():
    wanted = save(nemo(halo=1))[0][1].nav_lon.values.copy()
    indices = [0, -1, np.int64(4), slice(2, 6), slice(1, None, 3), slice(None, None, -2), slice(0)]
    with editing() as state:
        variable = state.variables["nav_lon"]
        for key in itertools.product(indices, indices):
            assert_array_equal(variable.raw(key), wanted[key], strict=True)
            wanted[key] += 100
            variable.storage.write(key, wanted[key])
            assert_array_equal(variable.read(), wanted)


def test_a_stale_halo_is_not_read():
    whole = save(nemo(halo=1))[0][1]
    with netCDF4.Dataset("restart_0004.nc", "r+") as patch:
        patch["nav_lon"][0], patch["nav_lon"][:, [0, -1]] = -1, -1
    with reading() as state:
        assert_array_equal(state.variables["nav_lon"].read(), whole.nav_lon)


def test_land_without_a_file_is_missing():
    whole = save(nemo(boxes=BOXES[1:]))[0][1]
    sea = (whole.x >= 4) | (whole.y >= 3)
    with editing() as state:
        state.variables["tn"].storage.write((0, 1, slice(None), slice(None)), np.ones((7, 10)))
        wanted = whole.tn.where(whole.z == 0, 1)
        assert_array_equal(state.variables["tn"].read(), wanted.where(sea))
        assert_array_equal(state.variables["nav_lon"].read(), whole.nav_lon.where(sea))
        assert_array_equal(state.variables["tmask"].read(), whole.tmask.where(sea, 0))


def test_an_edge_beside_land_without_a_file_is_read():
    wanted = save(fms(BOXES[:2] + BOXES[3:]))[0][1].u.values.copy()
    wanted[:3, 8:] = np.nan
    with reading() as state:
        assert_array_equal(state.variables["u"].read(), wanted)


@pytest.mark.parametrize(
    ("name", "attrs", "cause"),
    [
        ("", {"DOMAIN_position_first": [4, 1]}, "hold the same points"),
        ("", {"DOMAIN_position_first": [9, 1]}, "put it at 9 to 11 of x"),
        ("", {"DOMAIN_size_global": [11, 7]}, "different grids"),
        ("", {"DOMAIN_size_local": "3 3"}, "is not 2 numbers"),
        ("tn", {"scale_factor": 2.0}, "differ in their scale_factor"),
    ],
)
def test_patches_that_do_not_fit_are_refused(name, attrs, cause):
    save(nemo())
    with netCDF4.Dataset("restart_0001.nc", "r+") as patch:
        (patch[name] if name else patch).setncatts(attrs)
    assert cause in refusal()


def test_a_patch_of_another_time_is_refused():
    save(wrf())
    with netCDF4.Dataset("wrfout.nc_0003", "r+") as patch:
        patch["Times"][0, 12] = b"8"
    assert "wrfout.nc_0003 at 2005-08-28T18" in refusal()


def test_the_valid_range_is_that_of_all_patches():
    for path, whole, cut, _, _ in save(nemo()):
        with netCDF4.Dataset(path, "r+") as patch:
            own = whole.nav_lon.isel(cut).values
            patch["nav_lon"].setncatts({"valid_min": own.min(), "valid_max": own.max()})
    with reading() as state:
        assert state.variables["nav_lon"].attrs == {"valid_min": 1, "valid_max": 70}


def test_only_some_files_are_open_at_a_time(monkeypatch):
    monkeypatch.setattr(open_files, "MOST_OPEN", 3)
    whole, held, counts = save(nemo())[0][1], set(), []

    @contextmanager
    def counted(path):
        with edit_netcdf(path) as dataset:
            held.add(path)
            counts.append(len(held))
            yield dataset
            held.remove(path)

    with assembled(list(Path().glob("*.nc")), counted) as state:
        variable = state.variables["tn"]
        variable.storage.write(variable.key({}), 2 * variable.read())
    assert max(counts) == 3 and not held
    with reading() as state:
        assert_array_equal(state.variables["tn"].read(), 2 * whole.tn)
        assert state.variables["tn"].storage is None


def test_nemos_own_patches_give_its_own_whole(shared_data):
    folder = shared_data / "models" / "nemo"
    copy_here(folder.glob("mesh_mask_000?.nc"))
    with reading() as state, open_netcdf(folder / "mesh_mask.nc") as whole:
        assert state.label == "mesh_mask_0000.nc and 3 more files"
        assert state.attrs == {k: v for k, v in whole.attrs.items() if "DOMAIN" not in k}
        assert state.variables.keys() == whole.variables.keys()
        for name, variable in whole.variables.items():
            assert state.variables[name].dims == variable.dims
            assert_array_equal(state.variables[name].read(), variable.read(), name, strict=True)
