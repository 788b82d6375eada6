"""The binary observation files of Miyoshi's LETKF and of SCALE-LETKF: a float32 record each."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from letkf.config.groups.source_files import GENERATED
from letkf.config.keys import Keys
from letkf.errors import InputError
from letkf.io.observations.contents import Contents
from letkf.io.observations.records import byte_order, truncated
from letkf.io.reader import InputFile, Reader
from letkf.observations.table import Observations

# Element: name, units once read, and what the level field is.
_ELEMENTS = {
    2819: ("u", "m s-1", "hPa"),
    2820: ("v", "m s-1", "hPa"),
    3073: ("t", "K", "hPa"),
    3074: ("tv", "K", "hPa"),
    3330: ("q", "kg kg-1", "hPa"),
    3331: ("rh", "1", "hPa"),
    14593: ("ps", "Pa", "elevation"),
    9999: ("rain", "", ""),
    19999: ("rain", "", ""),
    4001: ("reflectivity", "", "height"),
    4002: ("radial_velocity", "m s-1", "height"),
    4003: ("pseudo_rh", "", "height"),
    4004: ("zero_reflectivity", "", "height"),
    8800: ("himawari_ir", "K", ""),
}
_RADAR_HEADER_BYTES = 36  # three records of one number


def _is_scale(path: Path, fields: np.ndarray, layout: str | None) -> bool:
    """Field 7 is a report type in SCALE's files, and H(x) in SPEEDY's."""
    if layout:
        return layout == "scale"
    if not np.isin(fields[:, 6], np.arange(1, 25)).all():
        return False
    if np.isin(fields[:, 7], (0, 1)).all() and fields[:, 7].any():
        raise InputError(
            f"{path}: 8 fields that fit both SCALE's layout and SPEEDY's obs2. Say which with "
            "binary_layout = 'scale' or 'speedy_obs2'."
        )
    return True


class MiyoshiKeys(Keys, group="observations"):
    binary_layout: Annotated[Literal["scale", "speedy_obs2"] | None, GENERATED] = None
    """Miyoshi's and SCALE's binary files with 8 fields, where the values leave doubt which."""


class MiyoshiReader(Reader):
    """Any other file of Fortran records."""

    keys: MiyoshiKeys

    def recognises(self, file: InputFile) -> bool:
        return bool(byte_order(file.head))

    def read(self, file: InputFile) -> Contents:
        return _read_miyoshi(file.plain, self.keys.binary_layout, file.analysis_time_s)


def _read_miyoshi(path: Path, layout: str | None, analysis_time: float) -> Contents:
    """SCALE's times are relative to `analysis_time`."""
    data = path.read_bytes()
    order = byte_order(data)
    start = _RADAR_HEADER_BYTES if np.frombuffer(data, f"{order}i4", 1)[0] == 4 else 0
    words = np.frombuffer(data[start : len(data) // 4 * 4], f"{order}i4")
    count = int(words[0]) // 4 if len(words) else 7
    if count not in (6, 7, 8, 12):
        raise InputError(
            f"{path}: Fortran records of {count} numbers are no known format. Use CSV."
        )
    whole = len(words) // (count + 2)
    markers = words[: whole * (count + 2)].reshape(whole, count + 2)
    bad = np.flatnonzero((markers[:, 0] != 4 * count) | (markers[:, -1] != 4 * count))
    if len(bad) or start + markers.nbytes != len(data):
        raise truncated(path, start + int(bad[0] if len(bad) else whole) * 4 * (count + 2))
    fields = markers.view(f"{order}f4")[:, 1:-1].astype(np.float64)
    fields[abs(fields) > 9e32] = np.nan
    elements, which = np.unique(
        np.nan_to_num(fields[:, 0]).round().astype(int), return_inverse=True
    )
    about = np.array([_ELEMENTS.get(e, (f"element_{e}", "", "")) for e in elements], str).reshape(
        -1, 3
    )
    level, time, qc = about[which, 2], np.array(np.nan), None
    if count == 12 or (count == 8 and (start or _is_scale(path, fields, layout))):
        time = analysis_time + fields[:, 7]
        qc = fields[:, 8] if count == 12 else None
    elif count == 8:
        qc = 1 - fields[:, 7]  # SPEEDY's operator writes 1 for an observation that it could use
    fields[about[which, 0] == "ps", 4:6] *= 100  # hPa on disk
    fields[about[which, 0] == "rh", 4:6] /= 100  # per cent on disk
    table = Observations.of(
        whole,
        kind=about[which, 0],
        x=fields[:, 1],
        y=fields[:, 2],
        pressure=np.where(level == "hPa", 100 * fields[:, 3], np.nan),
        height=np.where(level == "height", fields[:, 3], np.nan),
        elevation=np.where(level == "elevation", fields[:, 3], np.nan),
        value=fields[:, 4],
        error_std=fields[:, 5],
        time=time,
    )
    units = {n.encode(): str(u) for n, u, _ in about if u}
    return Contents(table, qc=qc, qc_limit=0, units=units, relative_times=bool(time.ndim))
