"""Fortran records, and SCALE-LETKF's observation files."""

import struct
from pathlib import Path

import numpy as np


def records(order, *payloads):
    return b"".join(
        struct.pack(f"{order}i", len(p)) + p + struct.pack(f"{order}i", len(p)) for p in payloads
    )


def write(path, rows, order="<", radar=()):
    """A record for each row, after a radar's longitude, latitude and height if it has them."""
    payloads = (np.array(row, f"{order}f4").tobytes() for row in (*radar, *rows))
    Path(path).write_bytes(records(order, *payloads))
    return path


def write_many(path, count):
    """Sondes' winds and temperatures. Their times count from the analysis."""
    random = np.random.default_rng(0)
    words = np.full((count, 10), 32, "<i4")
    fields = words.view("<f4")[:, 1:-1]
    fields[:, 0] = np.resize([2819, 2820, 3073], count)
    fields[:, 1] = random.uniform(0, 360, count)
    fields[:, 2] = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    fields[:, 3] = random.uniform(200, 1000, count)
    fields[:, 4] = random.uniform(-20, 20, count) + 270 * (fields[:, 0] == 3073)
    fields[:, 5], fields[:, 6] = 1.5, 1
    fields[:, 7] = random.uniform(-3600, 3600, count)
    words.tofile(path)
