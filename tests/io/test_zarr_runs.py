"""Ensembles of Zarr stores give what the same members in NetCDF give."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from letkf.config.loading import load_settings
from letkf.errors import InputError
from letkf.runner.record import Record
from tests.support.runs import output, run

zarr = pytest.importorskip("zarr")


def namelist(files, observations="obs.csv", folder="out"):
    return f"""&cycle output = '{folder}' /
        &ensemble files = '{files}', variables = 't' /
        &observations files = '{observations}' /
        &localization horizontal_sigma = 200 /"""


@pytest.fixture
def ensemble():
    Path("obs.csv").write_text("variable,lon,lat,value,error_std\nt,1.5,51,283,0.5\n")
    values = 280 + np.random.default_rng(1).normal(size=(3, 3, 4))
    return xr.Dataset(
        {"t": (("member", "lat", "lon"), values, {"units": "K"})},
        {
            "lat": ("lat", [50.0, 51, 52], {"flag": True, "nested": {"a": 1}, "names": ["a", "b"]}),
            "lon": [0.0, 1, 2, 3],
            "time": np.datetime64("2020-01-01T06", "ns"),
        },
    )


def members(ensemble):
    for k in range(3):
        ensemble.isel(member=k).to_zarr(f"m{k}.zarr", zarr_format=2 + k % 2)


def analysis(name):
    return xr.load_dataset(f"out/analysis/{name}", engine="zarr").t


def test_a_store_for_each_member(ensemble):
    members(ensemble)
    ensemble.drop_attrs().to_netcdf("all.nc")
    run(namelist("all.nc", folder="plain"))
    wanted = output("analysis/all.nc", "plain").t
    assert abs(wanted - ensemble.t).max() > 0.5
    for fresh, ranks in ((False, 2), (False, 1), (True, 1)):
        run(namelist("m?.zarr"), fresh=fresh, ranks=ranks)
        assert_array_equal([analysis(f"m{k}.zarr") for k in range(3)], wanted)
    run(namelist("m[01].zarr"))
    assert sorted(path.name for path in Path("out/analysis").iterdir()) == ["m0.zarr", "m1.zarr"]


@pytest.mark.parametrize("version", [2, 3])
def test_one_packed_store_with_a_member_dimension(ensemble, version):
    offset = float(ensemble.t.max()) - 3.2767  # so that no higher value fits
    packing = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": offset, "_FillValue": -32768}
    ensemble.to_zarr("all.zarr", zarr_format=version, encoding={"t": packing})
    ensemble.drop_attrs().to_netcdf("all.nc", encoding={"t": packing})
    for path in (Path("all.zarr"), *Path("all.zarr").rglob("*")):
        path.chmod(0o555)
    run(namelist("all.nc", folder="plain"))
    run(namelist("all.zarr"))
    assert analysis("all.zarr").encoding["add_offset"] != offset
    assert_array_equal(analysis("all.zarr"), output("analysis/all.nc", "plain").t)
    assert all(path.stat().st_mode & 0o200 for path in Path("out/analysis").rglob("*"))


def test_nothing_is_overwritten_that_is_an_input_or_not_ours(ensemble):
    members(ensemble)
    run(namelist("m?.zarr"))
    with pytest.raises(InputError, match=r"m0\.zarr is an input, and also an output"):
        run(namelist("out/analysis/m?.zarr"))
    Path("out/analysis/m1.zarr/t/notes").write_text("mine")
    with pytest.raises(InputError, match="t/notes exists, and letkf did not write it"):
        run(namelist("m?.zarr"))


def test_a_changed_chunk_changes_the_record(ensemble):
    ensemble.to_zarr("all.zarr", encoding={"t": {"compressors": None}})
    Path("run.nml").write_text(namelist("all.zarr"))
    settings = load_settings(Path("run.nml"), [])
    before = Record(settings).as_json()
    Record(settings).continue_from(before)
    zarr.open_array("all.zarr/t")[1, 1, 1] = 0
    with pytest.raises(InputError, match=r"all\.zarr has changed"):
        Record(settings).continue_from(before)


@pytest.mark.parametrize(
    ("files", "observations", "cause"),
    [
        ("folder", "obs.csv", "folder: this is a folder, and no Zarr store"),
        ("all.zarr", "folder", "folder: this is a folder, and no Zarr store"),
        ("all.zarr", "all.zarr", "a Zarr store, not an observation file"),
    ],
)
def test_folders_that_cannot_be_read(ensemble, files, observations, cause):
    ensemble.to_zarr("all.zarr")
    Path("folder").mkdir()
    with pytest.raises(InputError, match=cause):
        run(namelist(files, observations))
