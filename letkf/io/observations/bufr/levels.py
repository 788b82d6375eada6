"""The parts of a report that share a place, and their rows."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from letkf.io.observations.bufr import headings, kinds
from letkf.io.observations.bufr.flags import AttachedFlags
from letkf.io.observations.bufr.kinds import Kind
from letkf.io.observations.bufr.reports import Reports
from letkf.io.observations.bufr.template import Element, Scope, first_of
from letkf.io.observations.relations import wind_components
from letkf.io.observations.selection import plain_key
from letkf.observations.platforms import Platform

_COORDINATE_CLASSES = (4, 5, 6, 7)
_SENSOR_HEIGHT, _STATISTIC = 7032, 8023
_SCREEN_M, _MAST_M, _GRASS_BELOW_M = 2.0, 10.0, 0.5


class Measured(NamedTuple):
    """A kind's values for each occurrence of a level."""

    value: np.ndarray
    qc: np.ndarray
    position: np.ndarray


@dataclass
class Level:
    """Elements that were measured at one place. Arrays have a value for each occurrence."""

    scope: Scope
    elements: Sequence[Element]
    platform: Platform
    place: dict[str, np.ndarray]  # columns of the table, and any extra ones
    qc: np.ndarray  # of all its values
    placed: np.ndarray | None = None  # a mask of where it has the vertical position that it needs
    qc_by_kind: dict[Kind, np.ndarray] = field(default_factory=dict)
    at_surface: bool = False


def is_asked(element: Element, asked: Sequence[str]) -> bool:
    """Whether `types` names a number that is not read anyway."""
    name = plain_key(element.naming.key)
    if not any(fnmatchcase(name, pattern) for pattern in asked) or kinds.is_usual(name):
        return False
    is_text = element.naming.units.startswith("CCITT")
    return not is_text and element.code < 100000 and element.code // 1000 not in _COORDINATE_CLASSES


class Harvest:
    """The rows of some reports. `asked` has the further ecCodes keys that the user wants."""

    def __init__(self, reports: Reports, asked: Sequence[str]) -> None:
        self.reports, self.template, self._asked = reports, reports.template, asked
        self.flags = AttachedFlags(reports)
        self.rows: list[tuple[Kind, dict[str, np.ndarray]]] = []
        self.left_out: Counter[str] = Counter()
        self._stations = headings.stations(reports)

    def level(
        self, scope: Scope, elements: Sequence[Element], platform: Platform, own_place: bool = True
    ) -> Level:
        """With the position and time of its own elements, or else of the scopes around it."""
        reports = self.reports
        around = [e for e in self.template.data if scope[: len(e.scope)] == e.scope]
        if scope or not own_place:
            around.sort(key=lambda element: -len(element.scope))
        own = [e for e in elements if e.scope == scope] if own_place else []
        taken = set(own)
        context = own + [e for e in around if e not in taken and (e.scope != scope or not scope)]
        x, y = headings.position(reports, context, scope)
        place = {"x": x, "y": y, "time": headings.time(reports, context, scope)}
        qc = reports.column(None, scope)
        for codes in (headings.LATITUDES, headings.LONGITUDES):
            qc = np.fmax(qc, self.qc_of(first_of(codes, context), scope))
        return Level(scope, elements, platform, place, qc)

    def qc_of(self, element: Element | None, scope: Scope) -> np.ndarray:
        """What is attached to a coordinate that has a value."""
        if element is None:
            return self.reports.column(None, scope)
        measured = self.read(element, scope)
        return np.where(np.isnan(measured.value), np.nan, measured.qc)

    def read(self, element: Element, scope: Scope, distance: np.ndarray | None = None) -> Measured:
        """An element as it stands. See `Reports.positions`."""
        at = self.reports.positions(element, scope, distance)
        return Measured(self.reports.values[at], self.flags.of(element, at), at)

    def _read_at_surface(self, element: Element, kind: Kind, level: Level) -> Measured:
        """From the sensor nearest to the standard height, and never a statistic of the values."""
        reports, in_force = self.reports, self.template.in_force
        unwanted = ~np.isnan(reports.column(in_force([_STATISTIC], element), element.scope))
        distance = np.zeros(len(unwanted))
        if kind in kinds.AIR:
            height_m = reports.column(in_force([_SENSOR_HEIGHT], element), element.scope)
            standard_m = _MAST_M if kind in kinds.WINDS else _SCREEN_M
            distance = np.nan_to_num(np.abs(height_m - standard_m))
            if level.platform == Platform.LAND_STATION:
                unwanted |= (height_m > 0) & (height_m < _GRASS_BELOW_M)
        found = self.read(element, level.scope, np.where(unwanted, np.inf, distance))
        if unwanted.any():
            refused = reports.positions(element, element.scope)[unwanted]
            found.value[np.isin(found.position, refused)] = np.nan
        return found

    def measure(self, kind: Kind, level: Level) -> Measured | None:
        """From the first of the kind's descriptors that has a value; None if the level has none."""
        found = None
        for code, factor, offset in kinds.ENCODINGS[kind]:
            firsts = {e.scope: e for e in reversed(level.elements) if e.code == code}
            elements = sorted(firsts.values(), key=lambda element: element.index)
            # At the surface, a later one is of another sensor or another period.
            for element in elements[:1] if level.at_surface else elements:
                if level.at_surface:
                    more = self._read_at_surface(element, kind, level)
                else:
                    more = self.read(element, level.scope)
                found = _filled(found, more._replace(value=more.value * factor + offset))
        return found

    def add(self, level: Level, wanted: Iterable[Kind], **place: np.ndarray) -> None:
        """Make rows of those kinds that the level has. `place` overrides the level's."""
        found = {kind: m for kind in wanted if (m := self.measure(kind, level)) is not None}
        for kind, measured in (found | _winds(found)).items():
            self.add_rows(kind, measured, level, **place)

    def add_asked(self, level: Level) -> None:
        """Make rows of the first element under each further key."""
        seen = set()
        for element in level.elements if self._asked else ():
            name = plain_key(element.naming.key)
            if name not in seen and is_asked(element, self._asked):
                seen.add(name)
                kind = Kind(name, element.naming.units)
                self.add_rows(kind, self.read(element, level.scope), level)

    def add_rows(self, kind: Kind, measured: Measured, level: Level, **place: np.ndarray) -> None:
        """A row for each value that is not missing."""
        present = ~np.isnan(measured.value)
        if level.placed is not None:
            if unplaced := np.count_nonzero(present & ~level.placed):
                self.left_out["values of levels that have no vertical position"] += int(unplaced)
            present &= level.placed
        if not len(rows := np.flatnonzero(present)):
            return
        qc = np.fmax(np.fmax(measured.qc, level.qc), level.qc_by_kind.get(kind, np.nan))
        columns = level.place | place | {"value": measured.value, "qc": qc}
        columns = {name: column[rows] for name, column in columns.items()}
        columns["station"] = self._stations[self.reports.parents(level.scope)[rows]]
        columns["platform"] = np.full(len(rows), level.platform, np.int8)
        columns["ordinal"] = self.reports.ordinals(measured.position[rows])
        self.rows.append((kind, columns))


def _filled(first: Measured | None, second: Measured) -> Measured:
    if first is None:
        return second
    lacking = np.isnan(first.value)
    return Measured(*(np.where(lacking, b, a) for a, b in zip(first, second, strict=True)))


def _winds(found: Mapping[Kind, Measured]) -> dict[Kind, Measured]:
    """Components from speed and direction, or as given. A doubt about one part is about all."""
    winds = {kind: found[kind] for kind in kinds.WINDS if kind in found}
    if not winds:
        return {}
    qc = np.fmax.reduce([np.where(np.isnan(m.value), np.nan, m.qc) for m in winds.values()])
    if kinds.SPEED in winds and kinds.DIRECTION in winds:
        speed, direction = winds[kinds.SPEED], winds[kinds.DIRECTION]
        # North is 360. With a speed, 0 says that the direction varies.
        varies = (direction.value == 0) & (speed.value != 0)
        degrees = np.where(varies | (direction.value > 360), np.nan, direction.value)
        winds[kinds.DIRECTION] = direction._replace(value=degrees)
        components = wind_components(speed.value, degrees)
        last = np.maximum(speed.position, direction.position)
        for kind, value in zip((kinds.EASTWARD, kinds.NORTHWARD), components, strict=True):
            derived = Measured(value, qc, last)
            winds[kind] = _filled(derived, winds.get(kind, derived))
    return {kind: measured._replace(qc=qc) for kind, measured in winds.items()}
