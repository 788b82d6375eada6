"""ODB-2 files, written by ECMWF's encoders."""

from io import BytesIO

import numpy as np
import pandas as pd

STATUS_BITS = ["active", "passive", "rejected", "blacklisted"]
_ROW = {
    "date@hdr": 20200101,
    "time@hdr": 0,
    "lat@hdr": 47.5,
    "lon@hdr": 8.25,
    "varno@body": 2,
    "obsvalue@body": 270.5,
    "vertco_type@body": 1,
    "vertco_reference_1@body": 50000.0,
}
_RANGES = {2: (250, 290), 3: (-14, 14), 4: (-14, 14)}
_LEVELS, _ROWS_PER_FRAME = 20, 60_000


def frame(bitfields=None, **columns):
    """The bytes of a frame. A column replaces the usual one of its name, and None removes it."""
    import pyodc

    given = {name.partition("@")[0] for name in columns}
    columns = {n: v for n, v in _ROW.items() if n.partition("@")[0] not in given} | columns
    columns = {name: values for name, values in columns.items() if values is not None}
    table = pd.DataFrame(columns, index=range(max(map(np.size, columns.values()))))
    types = dict.fromkeys(bitfields or (), pyodc.BITFIELD)
    pyodc.encode_odb(table, stream := BytesIO(), types=types, bitfields=bitfields)
    return stream.getvalue()


def write_many(path, count):
    """Sondes with temperature and wind on 20 levels, in ECMWF's columns."""
    import codc

    random, per_sonde = np.random.default_rng(0), _LEVELS * len(_RANGES)
    low, high = np.array(list(_RANGES.values())).T
    with path.open("wb") as stream:
        for start in range(0, count, _ROWS_PER_FRAME):
            sondes = -(-min(_ROWS_PER_FRAME, count - start) // per_sonde)
            minutes = random.integers(60, size=sondes)
            header = {
                "obstype@hdr": np.full(sondes, 5),
                "statid@hdr": [f"{start // per_sonde + k:8d}" for k in range(sondes)],
                "date@hdr": np.full(sondes, 20200101),
                "time@hdr": 100 * minutes,
                "lat@hdr": np.degrees(np.arcsin(random.uniform(-1, 1, sondes))),
                "lon@hdr": random.uniform(-180, 180, sondes),
            }
            table = pd.DataFrame({name: np.repeat(v, per_sonde) for name, v in header.items()})
            table["datum_status@body"], table["vertco_type@body"] = 1, 1
            table["obs_error@errstat"] = 1.5
            levels_pa = np.repeat(np.linspace(99000, 21000, _LEVELS), len(_RANGES))
            table["vertco_reference_1@body"] = np.tile(levels_pa, sondes)
            table["varno@body"] = np.tile(list(_RANGES), sondes * _LEVELS)
            table["obsvalue@body"] = random.uniform(low, high, (sondes * _LEVELS, len(low))).ravel()
            codc.encode_odb(table, stream, rows_per_frame=_ROWS_PER_FRAME // 6)
