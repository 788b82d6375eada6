"""Zarr stores as datasets, against xarray's reading of them."""

import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from letkf.errors import InputError, RunError
from letkf.io.ensembles.valid_time import valid_times
from letkf.io.zarr_store import edit_zarr, open_zarr

zarr = pytest.importorskip("zarr")
STORE = Path("state.zarr")


def stored(version=3, consolidated=False):
    values = np.arange(24.0).reshape(2, 3, 4)
    values[1, 1, 1] = np.nan
    dims = ("time", "lat", "lon")
    data = xr.Dataset(
        {
            "plain": (dims, values.astype("f4"), {"units": "K", "actual_range": [0, 23]}),
            "filled": (dims, values),
            "packed": (dims, values / 4 + 280),
            "counts": (dims[1:], np.arange(12).reshape(3, 4)),
            "height": ((), 2.0),
        },
        {
            "time": np.array(["2020-01-01T00", "2020-01-01T06"], "M8[ns]"),
            "lat": ("lat", [50.0, 51, 52], {"nested": {"a": True}}),
            "lon": [0.0, 1, 2, 3],
        },
        {"title": "a state"},
    )
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 280.0, "_FillValue": -999}
    encoding = {"plain": {"chunks": (1, 3, 4)}, "filled": {"_FillValue": -1e20}, "packed": packing}
    data.to_zarr(STORE, zarr_format=version, consolidated=consolidated, encoding=encoding)
    return data


@pytest.mark.parametrize("consolidated", [False, True])
@pytest.mark.parametrize("version", [2, 3])
def test_what_xarray_wrote_is_read_and_edited(version, consolidated):
    data = stored(version, consolidated)
    dataset = open_zarr(STORE)
    assert dataset.attrs == {"title": "a state"}
    for name, wanted in data.data_vars.items():
        assert dataset.variables[name].dims == wanted.dims
        assert_array_equal(dataset.variables[name].read(), wanted)
    plain = dataset.variables["plain"]
    assert dataset.variables["packed"].raw((1, 1, 1)) == -999
    key = (1, slice(None, None, -1), slice(3, 0, -2))
    assert_array_equal(plain.raw(key), data.plain.values[key])
    times = valid_times(dataset, plain, ["time"]).at({})
    assert [time.value for time in times] == data.time.values.astype("M8[s]").astype(int).tolist()

    with edit_zarr(STORE) as dataset:
        plain, packed = dataset.variables["plain"], dataset.variables["packed"]
        plain.storage.write(key, np.arange(6.0).reshape(3, 2))
        assert_array_equal(plain.raw(key), np.arange(6).reshape(3, 2))
        plain.storage.set_attributes({"actual_range": None})
        packed.storage.set_attributes({"add_offset": np.float32(290)})
    after = xr.load_dataset(STORE, engine="zarr", consolidated=consolidated)
    data.plain.values[key] = np.arange(6).reshape(3, 2)
    assert_array_equal(after.plain, data.plain)
    assert_array_equal(after.packed, data.packed + 10)
    assert after.plain.attrs == {"units": "K"}
    assert bool(zarr.open_group(STORE).metadata.consolidated_metadata) == consolidated


def test_only_the_chunks_of_a_slice_are_read():
    data = stored()
    (STORE / "plain/c/1/0/0").write_bytes(b"damaged")
    plain = open_zarr(STORE).variables["plain"]
    assert_array_equal(plain.read({"time": 0}), data.plain[0])
    with pytest.raises(InputError, match="cannot be read as Zarr"):
        plain.read({"time": 1})


def test_a_filter_that_would_wrap_the_values_is_refused():
    from numcodecs import FixedScaleOffset

    zarr.open_group(STORE, zarr_format=2).create_array(
        "t",
        data=np.array([280.0, 281, 282]),
        filters=[FixedScaleOffset(270, 10, "f8", "u1")],
        attributes={"_ARRAY_DIMENSIONS": ["x"]},
    )
    with edit_zarr(STORE) as dataset:
        variable = dataset.variables["t"]
        variable.storage.write((slice(None),), np.array([280.04, 283, 290]))
        assert_allclose(variable.read(), [280, 283, 290])
        with pytest.raises(RunError, match="filters that cannot hold"):
            variable.storage.write((slice(None),), np.array([280.0, 283, 297]))


def test_stores_that_are_not_understood(monkeypatch):
    stored()
    with pytest.raises(InputError, match="this is one array"):
        open_zarr(STORE / "plain")
    zarr.open_array(STORE / "lon").resize((5,))
    with pytest.raises(InputError, match="lon has length 5 in lon, and 4"):
        open_zarr(STORE)
    zarr.open_group(STORE).create_array("bare", data=np.zeros(3))
    with pytest.raises(InputError, match="bare does not name its dimensions"):
        open_zarr(STORE)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match=r'pip install "letkf\[zarr\]"'):
        open_zarr(STORE)
