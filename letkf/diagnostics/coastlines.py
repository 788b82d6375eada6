"""The world's coastlines, at the detail that a map can show.

`pack` made `coastlines.npz`. Its source and licence are in `coastlines.txt`.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_STORED = Path(__file__).with_name("coastlines.npz")
_PER_DEGREE = 100


def pack(topojson: Path, target: Path = _STORED) -> None:
    """Store the arcs of a TopoJSON file as steps from point to point, which compress well."""
    topology = json.loads(topojson.read_text())
    scale, origin = (topology["transform"][key] for key in ("scale", "translate"))
    arcs = [
        np.rint((np.cumsum(arc, axis=0) * scale + origin) * _PER_DEGREE).astype(np.int32)
        for arc in topology["arcs"]
    ]
    steps = np.diff(np.concatenate(arcs), axis=0, prepend=0).T.astype("<i2")
    planes = np.stack([steps & 255, steps >> 8]).astype(np.uint8)
    np.savez_compressed(target, planes=planes, lengths=[len(arc) for arc in arcs])


def coastlines(detail_deg: float, west_east_south_north: Sequence[float]) -> np.ndarray:
    """Longitudes and latitudes (2, n) in a box, about `detail_deg` apart. NaN parts the lines."""
    west, east, south, north = (round(edge * _PER_DEGREE) for edge in west_east_south_north)
    with np.load(_STORED) as stored:
        (low, high), lengths = stored["planes"].astype(np.int16), stored["lengths"]
    points = np.cumsum(low | high << 8, axis=1, dtype=np.int16)
    starts, detail = np.cumsum(lengths) - lengths, max(round(detail_deg * _PER_DEGREE), 1)
    least, most = (pick.reduceat(points, starts, 1) for pick in (np.minimum, np.maximum))
    shown = np.repeat((most.astype(int) - least).max(axis=0) > 3 * detail, lengths)
    # Land is closed along the date line and around the South Pole, where there is no coast.
    shown &= (points[1] > max(south, -8900)) & (points[1] < north) & (abs(points[0]) < 18000)
    number = np.flatnonzero(shown)
    number = number[(points[0, number].astype(np.int32) - west) % 36000 <= east - west]
    begins = np.diff(number, prepend=-2) > 1
    begins |= np.isin(number, starts, kind="table")
    kept = (
        np.diff(points[:, number] // detail, prepend=0).any(axis=0) | begins | np.roll(begins, -1)
    )
    breaks = np.flatnonzero(begins[kept])
    return np.insert(points[:, number[kept]] / _PER_DEGREE, breaks, np.nan, axis=1)
