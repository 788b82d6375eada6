"""WMO BUFR: single messages by ecCodes' encoder, and many sondes packed here."""

from pathlib import Path

import numpy as np

from letkf.plugins import import_eccodes

CLOCK = {"year": 2020, "month": 1, "day": 1, "hour": 0, "minute": 0}
_FACTOR_KEYS = {
    "short": "inputShortDelayedDescriptorReplicationFactor",
    "delayed": "inputDelayedDescriptorReplicationFactor",
    "extended": "inputExtendedDelayedDescriptorReplicationFactor",
    "bitmap": "inputDataPresentIndicator",
}
_LEVELS, _ROWS_PER_LEVEL = 100, 7


def message(category, descriptors, values, subsets=1, compressed=False, edition=4, **factors):
    """`values` is by ecCodes' keys, with None for missing. `factors` is by `_FACTOR_KEYS`."""
    codes = import_eccodes(Path("made.bufr"), "bufr")
    handle = codes.codes_bufr_new_from_samples(f"BUFR{edition}")
    header = {
        "dataCategory": category,
        "dataSubCategory": 0,
        "masterTablesVersionNumber": 35,
        "localTablesVersionNumber": 0,
        "numberOfSubsets": subsets,
        "compressedData": int(compressed),
    }
    for key, value in header.items():
        codes.codes_set(handle, key, value)
    for name, counts in factors.items():
        codes.codes_set_array(handle, _FACTOR_KEYS[name], counts)
    codes.codes_set_array(handle, "unexpandedDescriptors", descriptors)
    for key, value in values.items():
        if not isinstance(value, list):
            codes.codes_set(handle, key, value)
        elif isinstance(value[0], str):
            codes.codes_set_array(handle, key, value)
        else:
            numbers = [codes.CODES_MISSING_DOUBLE if v is None else float(v) for v in value]
            codes.codes_set_double_array(handle, key, numbers)
    codes.codes_set(handle, "pack", 1)
    packed = codes.codes_get_message(handle)
    codes.codes_release(handle)
    return packed


def _bits(shape, *fields):
    """Pairs of a width and whole numbers, or None for missing, along a new last axis."""
    columns = []
    for width, numbers in fields:
        if numbers is None:
            columns.append(np.ones((*shape, width), np.uint8))
        else:
            whole = np.broadcast_to(np.rint(numbers), shape).astype(">u4")[..., None]
            columns.append(np.unpackbits(whole.view(np.uint8), axis=-1)[..., 32 - width :])
    return np.concatenate(columns, axis=-1)


def _sondes(first, count, random):
    """The data sections of TEMP reports in WMO's template 3 09 052."""
    number, shape = first + np.arange(count), (count, _LEVELS)
    latitude = np.degrees(np.arcsin(random.uniform(-0.99, 0.99, count)))
    heading = _bits(
        (count,),
        *((7, number // 1000 % 99 + 1), (10, number % 1000), (72 + 8 + 4 + 7 + 4, None), (5, 18)),
        *((12, 2019), (4, 12), (6, 31), (5, 23), (6, 40), (6, 0)),
        *((25, (latitude + 90) * 1e5), (26, random.uniform(1, 359, count) * 1e5), (17, 5000)),
        *((17 + 17 + 4 + 6 + 4 + 11 + 18 + 6 + 15, None), (16, _LEVELS)),
    )
    rise = np.linspace(0, 1, _LEVELS)
    pressure = 99000 * (21000 / 99000) ** rise
    temperature = 287 - 34 * rise + random.uniform(-2, 2, shape)
    levels = _bits(
        shape,
        *((15, 8192 + 2400 * rise), (18, 0), (14, pressure / 10), (17, 1100 + 12200 * rise)),
        *((25, (90 + 0.1 * rise) * 1e5), (26, (180 + 0.3 * rise) * 1e5)),
        *((16, temperature * 100), (16, (temperature - 5) * 100)),
        *((9, random.integers(1, 361, shape)), (12, random.integers(1, 200, shape))),
    )
    no_shear = _bits((count,), (8, 0))
    return np.packbits(np.hstack([heading, levels.reshape(count, -1), no_shear]), axis=1)


def write_many(path, count):
    """Sondes of 100 levels, one to a message, with about `count` values of seven kinds."""
    random, sondes = np.random.default_rng(0), max(round(count / _LEVELS / _ROWS_PER_LEVEL), 1)
    first = bytes([0, 0, 22, 0, 0, 98, 0, 0, 0, 0, 2, 4, 0, 35, 0, 7, 228, 1, 1, 0, 0, 0])
    third = bytes([0, 0, 9, 0, 0, 1, 128, 3 << 6 | 9, 52])
    with Path(path).open("wb") as stream:
        for start in range(0, sondes, 1000):
            for data in _sondes(start, min(1000, sondes - start), random):
                rest = first + third + (4 + len(data)).to_bytes(3) + b"\0" + data.tobytes()
                stream.write(b"BUFR" + (12 + len(rest)).to_bytes(3) + b"\4" + rest + b"7777")
