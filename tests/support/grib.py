"""Small GRIB messages, and ecCodes' own reading of a file to compare with."""

from pathlib import Path

import numpy as np
import pyproj  # noqa: F401  # before ecCodes, or the process crashes at exit
import pytest

codes = pytest.importorskip("eccodes")
RAMP = np.arange(12.0)
BOX = {
    "Ni": 4,
    "Nj": 3,
    "longitudeOfFirstGridPointInDegrees": 10,
    "longitudeOfLastGridPointInDegrees": 13,
    "latitudeOfFirstGridPointInDegrees": 52,
    "latitudeOfLastGridPointInDegrees": 50,
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}
MEMBER = {"productDefinitionTemplateNumber": 1}


def message(values=RAMP, sample="regular_ll_pl_grib2", grid=BOX, **keys):
    """By default a temperature on a pressure level. Keys are set in their order."""
    handle = codes.codes_grib_new_from_samples(sample)
    for key, value in (*grid.items(), *keys.items()):
        (codes.codes_set_array if np.ndim(value) else codes.codes_set)(handle, key, value)
    if values is not None:
        codes.codes_set(handle, "missingValue", 1e30)
        codes.codes_set_values(handle, np.where(np.isnan(values), 1e30, values).ravel())
    found = codes.codes_get_message(handle)
    codes.codes_release(handle)
    return found


def parameter(category, number, discipline=0):
    return {"discipline": discipline, "parameterCategory": category, "parameterNumber": number}


def surface(kind, value=0, factor=0, bottom=None):
    """Edition 2's level: value × 10^−factor, in SI units."""
    keys = {}
    for which, number in {"First": value, "Second": bottom}.items():
        if number is not None:
            keys[f"typeOf{which}FixedSurface"] = kind
            keys[f"scaleFactorOf{which}FixedSurface"] = factor
            keys[f"scaledValueOf{which}FixedSurface"] = number
    return keys


def sections(one):
    found, start = {}, 16
    while start < len(one) - 4:
        length = int.from_bytes(one[start : start + 4])
        found[one[start + 4]] = one[start : start + length]
        start += length
    return found


def together(first, second):
    """Two fields in one message, as NCEP packs winds. They share a bitmap if they can."""
    ones, twos = sections(first), sections(second)
    if twos[6] == ones[6] and twos[6][5] == 0:
        twos[6] = bytes([0, 0, 0, 6, 6, 254])
    body = b"".join([*ones.values(), *(twos[number] for number in (4, 5, 6, 7))])
    return first[:8] + (len(body) + 20).to_bytes(8) + body + b"7777"


def write(*messages, name="file.grib"):
    Path(name).write_bytes(b"".join(messages))
    return Path(name)


def decoded(path, *keys):
    """Each field's values and keys, by ecCodes' own splitting of messages."""
    fields = []
    codes.codes_grib_multi_support_on()
    try:
        with Path(path).open("rb") as stream:
            while handle := codes.codes_grib_new_from_file(stream):
                codes.codes_set(handle, "missingValue", 1e30)
                values = codes.codes_get_values(handle)
                fields.append({key: codes.codes_get(handle, key) for key in keys})
                fields[-1]["values"] = np.where(values == 1e30, np.nan, values)
                codes.codes_release(handle)
            codes.codes_grib_multi_support_reset_file(stream)
    finally:
        codes.codes_grib_multi_support_off()
    return fields
