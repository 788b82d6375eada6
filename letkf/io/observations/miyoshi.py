"""The binary observation files of Miyoshi's LETKF and of SCALE-LETKF: a float32 record each."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np

from letkf.config.groups.source_files import GENERATED
from letkf.config.keys import Keys
from letkf.errors import InputError
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.records import byte_order, record_at, truncated
from letkf.io.reader import InputFile, Reader
from letkf.observations.beams import Place, angles_at_gate, beams
from letkf.observations.platforms import Platform
from letkf.observations.table import Observations


class _Element(NamedTuple):
    name: str
    standard_name: str = ""
    units: str = ""  # once read
    level: str = ""  # what the level field is


_REFLECTIVITY, _RADIAL_VELOCITY, _NO_ECHO, _PS, _RH = 4001, 4002, 4004, 14593, 3331
_ELEMENTS = {
    2819: _Element("u", "eastward_wind", "m s-1", "hPa"),
    2820: _Element("v", "northward_wind", "m s-1", "hPa"),
    3073: _Element("t", "air_temperature", "K", "hPa"),
    3074: _Element("tv", "virtual_temperature", "K", "hPa"),
    3330: _Element("q", "specific_humidity", "kg kg-1", "hPa"),
    _RH: _Element("rh", "relative_humidity", "1", "hPa"),
    _PS: _Element("ps", "surface_air_pressure", "Pa", "elevation"),
    9999: _Element("rain"),
    19999: _Element("rain"),
    _REFLECTIVITY: _Element("reflectivity", "equivalent_reflectivity_factor", "dBZ", "height"),
    _RADIAL_VELOCITY: _Element(
        "radial_velocity", "radial_velocity_of_scatterers_away_from_instrument", "m s-1", "height"
    ),
    4003: _Element("pseudo_rh", level="height"),
    _NO_ECHO: _Element("zero_reflectivity", "equivalent_reflectivity_factor", "dBZ", "height"),
    8800: _Element("himawari_ir", "brightness_temperature", "K"),
}
_REPORT_TYPES = {
    Platform.SONDE: (1,),  # ADPUPA
    Platform.AIRCRAFT: (2, 3),  # AIRCAR, AIRCFT
    Platform.SATELLITE_WIND: (4,),  # SATWND
    Platform.PROFILER: (5,),  # PROFLR
    Platform.RADAR: (6, 22),  # VADWND, PHARAD
    Platform.LAND_STATION: (8, 16),  # ADPSFC, MSONET
    Platform.SHIP: (9,),  # SFCSHP
    Platform.SCATTEROMETER: (13, 15, 19, 20),  # ERS1DA, QKSWND, WDSATR, ASCATW
}
_RADAR_HEADER_BYTES = 36  # three records of one number
_OBSDEP_FIELDS = (11, 12)  # later versions add the spread
_NO_ECHO_DBZ = -30.0  # what the model's reflectivity is in clear air, so that the two agree there
_MOST_MM6_M3 = 1e10  # SCALE takes more for a missing value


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
        with np.errstate(all="ignore"):  # damaged numbers are rejected with their rows
            return _read_miyoshi(file, self.keys.binary_layout)


def _records(file: InputFile) -> tuple[np.ndarray, Place | None]:
    """The fields (n, count) of the observations, and the position in a radar's header."""
    data, order = file.plain.read_bytes(), byte_order(file.head) or "<"
    start, radar = 0, None
    if len(record_at(file.path, data, 0, order)) == 4:
        header = [record_at(file.path, data, at, order) for at in range(0, _RADAR_HEADER_BYTES, 12)]
        if any(len(record) != 4 for record in header):
            raise InputError(f"{file.path}: its Fortran records are no known format. Use CSV.")
        start = _RADAR_HEADER_BYTES
        radar = Place(*np.frombuffer(b"".join(header), f"{order}f4").astype(np.float64))
    count = len(record_at(file.path, data, start, order)) // 4 if start < len(data) else 7
    if count not in (6, 7, 8, *_OBSDEP_FIELDS):
        raise InputError(
            f"{file.path}: Fortran records of {count} numbers are no known format. Use CSV."
        )
    whole = (len(data) - start) // (4 * (count + 2))
    words = np.frombuffer(data, f"{order}i4", whole * (count + 2), start).reshape(whole, count + 2)
    bad = np.flatnonzero((words[:, 0] != 4 * count) | (words[:, -1] != 4 * count))
    if len(bad) or start + words.nbytes != len(data):
        raise truncated(file.path, start + int(bad[0] if len(bad) else whole) * 4 * (count + 2))
    fields = words.view(f"{order}f4")[:, 1:-1].astype(np.float64)
    fields[abs(fields) > 9e32] = np.nan
    return fields, radar


def _decibels(linear: np.ndarray) -> np.ndarray:
    decibels = np.maximum(10 * np.log10(linear), _NO_ECHO_DBZ)
    return np.where((linear >= 0) & (linear < _MOST_MM6_M3), decibels, np.nan)


def _platforms(report_types: np.ndarray) -> np.ndarray:
    numbers = np.zeros(len(report_types), np.int8)
    for platform, types in _REPORT_TYPES.items():
        numbers[np.isin(report_types, types)] = platform
    return numbers


def _read_miyoshi(file: InputFile, layout: str | None) -> Contents:
    """SCALE's times are relative to the analysis."""
    fields, radar = _records(file)
    count, is_obsdep = fields.shape[1], fields.shape[1] in _OBSDEP_FIELDS
    is_scale = is_obsdep or (count == 8 and bool(radar or _is_scale(file.path, fields, layout)))
    qc = fields[:, 8] if is_obsdep else None
    if count == 8 and not is_scale:
        qc = 1 - fields[:, 7]  # SPEEDY's operator writes 1 for an observation that it could use
    platform = _platforms(fields[:, 6]) if is_scale or count == 7 else None
    element, lon, lat, level, value, error = fields.T[:6]
    element = np.nan_to_num(element).round().astype(int)
    distinct, which = np.unique(element, return_inverse=True)
    present = [_ELEMENTS.get(e, _Element(f"element_{e}")) for e in distinct.tolist()]
    for column in (value, error):
        column[element == _PS] *= 100  # hPa on disk
        column[element == _RH] /= 100  # per cent on disk
    if not is_obsdep:  # which is written after SCALE has done this; the error is always in dBZ
        value[element == _REFLECTIVITY] = _decibels(value[element == _REFLECTIVITY])
    value[element == _NO_ECHO] = _NO_ECHO_DBZ
    beam = np.empty((len(fields), 0))
    if radar:
        platform = np.full(len(fields), Platform.RADAR, np.int8)
        gates = Place(lon, lat, np.where(element == _RADIAL_VELOCITY, level, np.nan))
        beam = beams(*angles_at_gate(radar, gates))

    def levels(meaning: str) -> np.ndarray:
        return np.where(np.array([e.level == meaning for e in present], bool)[which], level, np.nan)

    table = Observations.of(
        len(fields),
        kind=np.array([e.name for e in present], "S")[which],
        x=lon,
        y=lat,
        pressure=100 * levels("hPa"),
        height=levels("height"),
        elevation=levels("elevation"),
        value=value,
        error_std=error,
        time=file.analysis_time_s + fields[:, 7] if is_scale else np.nan,
        beam=beam,
    )
    return Contents(
        table,
        qc=qc,
        qc_limit=0,
        units={e.name.encode(): e.units for e in present if e.units},
        relative_times=is_scale,
        meanings={
            e.name.encode(): Meaning(e.standard_name, may_name_variable=True) for e in present
        },
        platform=platform,
    )
