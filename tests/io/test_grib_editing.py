"""New values in GRIB files, as ecCodes then reads them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from letkf.errors import InputError
from letkf.io.ensembles.formats import FieldFormats, GribReader, NetcdfReader
from letkf.io.ensembles.grib.editing import edit_grib
from tests.support.grib import (
    BOX,
    MEMBER,
    RAMP,
    codes,
    decoded,
    message,
    parameter,
    sections,
    surface,
    together,
    write,
)
from tests.support.runs import output, run

U, V = parameter(2, 2), parameter(2, 3)
HOLED = np.where(RAMP == 3, np.nan, RAMP)


def change(path, name, how, **selection):
    with edit_grib(path) as dataset:
        variable = dataset.variables[name]
        key = variable.key(selection)
        values = np.asarray(how(variable.raw(key)), np.float32)
        variable.storage.write(key, values)
        assert_array_equal(variable.raw(key), values)


def test_grib_is_converted_by_default_and_can_be_edited():
    path, formats = write(message()), FieldFormats([GribReader(), NetcdfReader()])
    assert not formats.rewritable(path)
    with formats.edit(path) as dataset:
        dataset.variables["t"].storage.write((0, 0, 1, slice(1, 3)), np.array([-1, -2]))
    assert decoded(path)[0]["values"].tolist() == [0, 1, 2, 3, 4, -1, -2, 7, 8, 9, 10, 11]


def test_only_the_changed_message_changes():
    first, second, third = (message(**surface(100, pa)) for pa in (30000, 50000, 85000))
    path = write(b"heading", first, b"\0\0", second, third, b"end")
    change(path, "t", lambda old: old + np.array([0, 7, 0])[:, None, None])
    assert path.read_bytes().startswith(b"heading" + first + b"\0\0GRIB")
    assert path.read_bytes().endswith(b"7777" + third + b"end")
    assert_array_equal(decoded(path)[1]["values"], RAMP + 7)
    assert list(Path().iterdir()) == [path]


@pytest.mark.parametrize("holed", [False, True])
@pytest.mark.parametrize(
    ("edition", "packing"),
    [
        (1, "simple"),
        (1, "second_order"),
        *((2, name) for name in ("simple", "ccsds", "jpeg", "ieee", "complex")),
        (2, "complex_spatial_differencing"),
    ],
)
def test_a_wider_range_loses_no_precision(edition, packing, holed):
    old = 280 + np.random.default_rng(0).integers(0, 200, 1200) / 16
    old[5:50] = np.nan if holed else 280
    grid = BOX | {"Ni": 40, "Nj": 30, "longitudeOfLastGridPointInDegrees": 49}
    grid |= {"latitudeOfLastGridPointInDegrees": 23}
    keys = {"shortName": "t", "bitsPerValue": 8, "bitmapPresent": int(holed)}
    handle = codes.codes_new_from_message(
        message(old, f"regular_ll_pl_grib{edition}", grid, **keys)
    )
    codes.codes_set(handle, "packingType", f"grid_{packing}")
    path = write(codes.codes_get_message(handle))
    (before,) = decoded(path, "packingType", "bitmapPresent", "md5GridSection")
    change(path, "t", lambda values: 3.3 * values - 1000)
    (after,) = decoded(path, "packingType", "bitmapPresent", "md5GridSection")
    assert_allclose(after.pop("values"), 3.3 * before.pop("values") - 1000, rtol=0, atol=0.0314)
    assert after == before | {"packingType": f"grid_{packing}"}


@pytest.mark.parametrize("edition", [1, 2])
def test_a_constant_field_gets_bits(edition):
    path = write(message(0 * RAMP, f"regular_ll_pl_grib{edition}", shortName="t"))
    assert decoded(path, "bitsPerValue")[0]["bitsPerValue"] == 0
    change(path, "t", lambda old: RAMP.reshape(old.shape) * 1e-7)
    assert_allclose(decoded(path)[0]["values"], RAMP * 1e-7, rtol=1e-6)


def test_a_narrower_range_keeps_the_bits():
    path = write(message(RAMP + 0.1, bitsPerValue=16))
    change(path, "t", lambda old: old / 100)
    (after,) = decoded(path, "bitsPerValue")
    assert after["bitsPerValue"] == 16
    assert_allclose(after["values"], (RAMP + 0.1) / 100, atol=0.11 / 2**16)


def test_alternate_rows_are_stored_backwards_again():
    path = write(message(alternativeRowScanning=1))
    change(path, "t", lambda old: RAMP.reshape(old.shape))
    assert decoded(path)[0]["values"].tolist() == [0, 1, 2, 3, 7, 6, 5, 4, 8, 9, 10, 11]


@pytest.mark.parametrize("name", ["u", "v"])
@pytest.mark.parametrize("new", [2 * HOLED, HOLED[::-1]])
def test_fields_that_share_a_message_and_a_bitmap(name, new):
    pair = {n: message(HOLED, bitmapPresent=1, **keys) for n, keys in {"u": U, "v": V}.items()}
    path = write(together(*pair.values()))
    change(path, name, lambda old: new.reshape(old.shape))
    after = {field["shortName"]: field["values"] for field in decoded(path, "shortName")}
    other = "v" if name == "u" else "u"
    assert_array_equal(after[name], new)
    assert_array_equal(after[other], HOLED)
    assert path.read_bytes().count(b"GRIB") == 1
    assert sections(pair[other])[7] in path.read_bytes()
    assert (sections(path.read_bytes())[6][5] == 254) == np.isnan(new[3])


def test_an_error_leaves_the_file_as_it_was():
    members = [{"productDefinitionTemplateNumber": 1, "number": k} for k in (1, 2)]
    path = write(message(**members[0], level=500), message(**members[1], level=850))
    before = path.read_bytes()
    with pytest.raises(InputError, match="t lacks a message"):
        change(path, "t", np.ones_like)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_the_nams_second_winds(shared_data):
    source = shared_data / "models/grib/nam.t00z.awp21100.tm00.grib2"
    path = Path(shutil.copyfile(source, "nam.grib2"))
    change(path, "t", lambda old: old)
    assert path.read_bytes() == source.read_bytes()
    change(path, "v", lambda old: 1.5 * old + 0.123)
    keys = ("shortName", "typeOfLevel", "packingType", "md5Section4")
    scales = ("binaryScaleFactor", "decimalScaleFactor")
    for before, after in zip(decoded(source, *keys, *scales), decoded(path, *keys), strict=True):
        assert all(before[key] == after[key] for key in keys)
        if (before["shortName"], before["typeOfLevel"]) == ("v", "isobaricInhPa"):
            step = 2.0 ** before[scales[0]] / 10.0 ** before[scales[1]]
            assert abs(after["values"] - (1.5 * before["values"] + 0.123)).max() <= step / 2
        else:
            assert_array_equal(after["values"], before["values"])


def test_an_analysis_in_grib_is_the_one_in_netcdf(monkeypatch):
    values = 280 + np.random.default_rng(2).normal(size=(3, 12))
    keys = {"alternativeRowScanning": 1, "bitsPerValue": 16, **MEMBER}
    write(*(message(values[k], **keys, number=k, **surface(103, 2)) for k in range(3)))
    Path("obs.csv").write_text("variable,lon,lat,value,error_std\nt2m,10.5,51,281,0.5\n")
    namelist = """&ensemble files = 'file.grib', variables = 't2m' /
        &observations files = 'obs.csv' / \n &localization horizontal_sigma = 100 /"""
    run(namelist)
    wanted = output("analysis/file.nc").t2m.values[:, 0]
    wanted[:, 1] = wanted[:, 1, ::-1].copy()
    assert abs(wanted.reshape(3, 12) - values).max() > 0.1
    monkeypatch.setattr(GribReader, "converted_by_default", False)
    run(namelist)
    ours = [field["values"] for field in decoded("out/analysis/file.grib")]
    assert_allclose(ours, wanted.reshape(3, 12), rtol=0, atol=8 / 2**16)
