"""From DART's terms to a table's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.dart.binary import read_binary_sequence
from letkf.io.observations.dart.sequence import FIRST_CALENDAR_DAY, MISSING, Location, Sequence
from letkf.io.observations.dart.text import read_text_sequence
from letkf.io.observations.dart.types import About, about
from letkf.io.observations.records import byte_order
from letkf.io.reader import InputFile, Reader
from letkf.observations.beams import beams
from letkf.observations.table import Observations
from letkf.times import DAY_S

_DAY_OF_1970 = 134774
_UNDEFINED, _SURFACE, _MODEL_LEVEL, _PRESSURE, _HEIGHT, _SCALE_HEIGHT = -2, -1, 1, 2, 3, 4
_EVALUATED, _HIGHEST_GOOD_FLAG = (1, 3), 3
_EXCESS_PHASE = "GPSRO_EXCESS_PHASE"
_UNLISTED = {2**32: "identity", 2**32 + 1: _EXCESS_PHASE}  # under numbers that no type has


class DartReader(Reader):
    """An obs_seq file, as text or binary."""

    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        if byte_order(file.head):
            return file.head[4:16] == b"obs_sequence"
        text = file.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        return text.startswith(b"obs_sequence")

    def read(self, file: InputFile) -> Contents:
        order = byte_order(file.head)
        sequence = read_binary_sequence(file, order) if order else read_text_sequence(file)
        with np.errstate(all="ignore"):  # damaged numbers are rejected with their rows
            return _contents(sequence)


class _Kinds:
    """The types among the rows."""

    def __init__(self, sequence: Sequence) -> None:
        rows, types = sequence.rows, sequence.header.types
        is_identity = (rows.type_number < 0) & ~np.isin(rows.type_number, list(types))
        numbers = np.select([is_identity, rows.is_excess_phase], list(_UNLISTED), rows.type_number)
        distinct, self._which = np.unique(numbers.astype(np.int64), return_inverse=True)
        known = types | _UNLISTED
        self.names = [known.get(k, f"type_{k}") for k in distinct.tolist()]
        self.about = {name.encode(): about(name, sequence.location.sphere) for name in self.names}

    def column(self) -> np.ndarray:
        return np.array([name.encode() for name in self.names], "S")[self._which]

    def each(self, fact: Callable[[About], int], dtype: type = bool) -> np.ndarray:
        return np.array([fact(self.about[n.encode()]) for n in self.names], dtype)[self._which]

    def meanings(self) -> dict[bytes, Meaning]:
        found = {k: Meaning(a.standard_name, may_name_variable=True) for k, a in self.about.items()}
        if _EXCESS_PHASE in self.names:
            found[_EXCESS_PHASE.encode()] = Meaning(former_name="GPSRO_REFRACTIVITY")
        return found


class _Levels(NamedTuple):
    pressure: np.ndarray
    height: np.ndarray
    elevation: np.ndarray
    unknown: np.ndarray
    at_surface: np.ndarray


def _is_of_the_sea(sequence: Sequence) -> bool:
    """Whether all the file's heights are depths, which the types in its header decide."""
    listed = [about(name, True) for name in sequence.header.types.values()]
    return any(a.of_the_sea for a in listed) and not any(
        a.needs_level and not a.of_the_sea for a in listed
    )


def _levels(sequence: Sequence, kinds: _Kinds, of_the_sea: bool) -> _Levels:
    position, count = sequence.rows.position, len(sequence.rows.value)
    vertical = position[:, 2] if position.shape[1] > 2 else np.full(count, np.nan)
    code = np.full(count, _HEIGHT if sequence.location is Location.PLANE else _UNDEFINED)
    if sequence.location is Location.SPHERE:
        code = position[:, 3]
    pressure, height, elevation = (
        np.where(code == wanted, vertical, np.nan) for wanted in (_PRESSURE, _HEIGHT, _SURFACE)
    )
    at_the_surface = kinds.each(lambda a: a.at_the_surface)
    lifted = at_the_surface & (code == _HEIGHT)
    elevation[lifted] = np.where(kinds.each(lambda a: a.at_sea_level), 0, vertical)[lifted]
    height[kinds.each(lambda a: a.of_the_sea) & ~at_the_surface & (code == _SURFACE)] = 0
    if of_the_sea:
        height = 0 - abs(height)
    needs_level = kinds.each(lambda a: a.needs_level) & (code != _SURFACE)
    is_aloft = np.isin(code, (_MODEL_LEVEL, _SCALE_HEIGHT)) & ~at_the_surface
    is_aloft |= needs_level & (position.shape[1] > 2)
    return _Levels(
        pressure, height, elevation, is_aloft & np.isnan(pressure) & np.isnan(height), lifted
    )


def _beams(direction: np.ndarray) -> np.ndarray:
    if np.isnan(direction).all():
        return direction[:, :0]
    east, north, up = np.where(direction.any(axis=1), direction.T, np.nan)
    azimuth, elevation = np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))
    return beams(np.degrees(azimuth) % 360, np.degrees(elevation))


def _contents(sequence: Sequence) -> Contents:
    header, rows, sphere = sequence.header, sequence.rows, sequence.location.sphere
    kinds, of_the_sea = _Kinds(sequence), _is_of_the_sea(sequence)
    for column in (rows.value, rows.flag, rows.hx, rows.position, rows.variance, rows.direction):
        column[column == MISSING] = np.nan
    levels = _levels(sequence, kinds, of_the_sea)
    x, y = rows.position[:, 0], 0 if sequence.location is Location.LINE else rows.position[:, 1]
    time = DAY_S * (rows.days - _DAY_OF_1970) + rows.seconds
    table = Observations.of(
        len(x),
        kind=kinds.column(),
        value=rows.value,
        error_std=np.sign(rows.variance) * np.sqrt(abs(rows.variance)),
        x=np.degrees(x) if sphere else x,
        y=np.degrees(y) if sphere else y,
        pressure=levels.pressure,
        height=levels.height,
        elevation=levels.elevation,
        time=np.where(rows.days < FIRST_CALENDAR_DAY, np.nan, time),
        channel=np.where(rows.channel >= 0, rows.channel, -1),
        hx=rows.hx,
        beam=_beams(rows.direction),
    )
    return Contents(
        table,
        sphere,
        qc=None if header.flag is None else rows.flag,
        qc_limit=_HIGHEST_GOOD_FLAG,
        units={kind: a.units for kind, a in kinds.about.items() if a.units},
        height_may_be_depth=not of_the_sea,
        timed=True,
        elapsed_s=None if sequence.has_calendar else DAY_S * rows.days + rows.seconds,
        meanings=kinds.meanings(),
        platform=kinds.each(lambda a: a.platform, np.int8),
        evaluate_only=np.isin(rows.flag, _EVALUATED) if header.has_own_flag else None,
        level_unknown=levels.unknown,
        at_surface=levels.at_surface,
    )
