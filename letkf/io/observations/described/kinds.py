"""The rows of one of a product's kinds."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Variable
from letkf.io.observations import relations
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.described.arrays import Arrays, Version
from letkf.io.observations.described.flags import quality
from letkf.io.observations.described.schema import WORST_QC, Kind
from letkf.observations.platforms import Platform
from letkf.observations.table import Observations
from letkf.quantities.table import QUANTITIES

_LEVEL_UNITS = {
    "pressure": "Pa",
    "pressure_altitude": "m",
    "height": "m",
    "height_above_station": "m",
    "depth": "m",
    "sea_pressure": "dbar",
}
_MIDDLE_LATITUDE_DEG = 45.0  # for the depth of a row without a position, which is rejected anyway


def variable_names(entries: Sequence[str | float], kind: str) -> list[str]:
    """The variables among a key's alternatives."""
    return [entry.replace("{kind}", kind) for entry in entries if isinstance(entry, str)]


class KindReading:
    """`variable` holds the kind's values, and `arrays` is of its shape."""

    def __init__(self, arrays: Arrays, name: str, kind: Kind, variable: Variable) -> None:
        self._arrays, self._name, self._kind, self._variable = arrays, name, kind, variable
        self._units = kind.wanted_units or variable.text("units")
        self._flagged_with: list[Version] = []  # beside the value, whatever may have flags
        self._left_out: Counter[str] = Counter()

    def _find(self, key: str, needed: bool = False) -> Variable | None:
        """A key's variable. Without one that is `needed`, the rows would be something else."""
        entries, stored = getattr(self._kind, key), self._arrays.stored
        names = variable_names(entries, self._name)
        if len(names) < len(entries):  # a number stands in for them
            names, needed = [name for name in names if name in stored.dataset.variables], False
        search = stored.require if needed and names else stored.find
        return search(names, f"the {key} of {self._name}")

    def _constant(self, key: str) -> np.ndarray:
        numbers = (entry for entry in getattr(self._kind, key) if not isinstance(entry, str))
        return np.array(next(numbers, math.nan))

    def _column(self, key: str, units: str, needed: bool = False) -> np.ndarray:
        if (variable := self._find(key, needed)) is None:
            return self._constant(key)
        versions = self._arrays.versions(variable) if key in _LEVEL_UNITS else [Version(variable)]
        if key in _LEVEL_UNITS or key == "direction":
            self._flagged_with += versions
        return self._arrays.numbers(versions, units, self._kind.quantity * (key == "hx"))

    def _difference(self, key: str, units: str, needed: bool = False) -> np.ndarray:
        if (variable := self._find(key, needed)) is None:
            return self._constant(key)
        if key in ("plus", "minus"):
            self._flagged_with.append(Version(variable))
        quantity = self._kind.quantity * (units == self._units)
        scale = self._arrays.conversion(variable, units, quantity).scale
        return self._arrays.as_stated(variable) * abs(scale)

    def _leave_out(self, kept: np.ndarray, fit: np.ndarray, what: str) -> np.ndarray:
        if count := len(self._arrays.flattening.rows(0.0, kept & ~fit)):
            self._left_out[what] += count
        return kept & fit

    def _values(self, versions: Sequence[Version], elevation_m: np.ndarray) -> np.ndarray:
        kind, arrays = self._kind, self._arrays
        values = arrays.numbers(versions, self._units, kind.quantity)
        if arrays.stored.description.modes:
            has_mode = np.logical_or.reduce([version.where for version in versions])
            present = ~np.isnan(arrays.as_stated(self._variable))
            self._leave_out(present, has_mode, "values whose mode is not known")
        if kind.plus:
            values = values + self._difference("plus", self._units, needed=True)
        if kind.minus:
            values = values - self._difference("minus", self._units, needed=True)
        if kind.direction:
            from_deg = self._column("direction", "degree", needed=True)
            east, north = relations.wind_components(
                values, np.where(from_deg < 0, np.nan, from_deg)
            )
            values = east if kind.quantity == "eastward_wind" else north
        if kind.altimeter_setting:
            values = relations.station_pressure_pa(values, elevation_m)
        return values

    def _level(self, lat_deg: np.ndarray, elevation_m: np.ndarray) -> dict[str, np.ndarray]:
        """The columns `pressure` and `height`, as far as the kind has them."""
        level: dict[str, np.ndarray] = {}
        for key, units in _LEVEL_UNITS.items():
            if not getattr(self._kind, key):
                continue
            given = self._column(key, units, needed=True)
            self._check_sense(key)
            match key:
                case "pressure" | "height":
                    level[key] = given
                case "pressure_altitude":
                    level["pressure"] = relations.pressure_at_altitude_pa(given)
                case "height_above_station":
                    level["height"] = given + elevation_m
                case "depth":
                    level["height"] = 0.0 - given
                case "sea_pressure":
                    lat_deg = np.where(abs(lat_deg) <= 90, lat_deg, _MIDDLE_LATITUDE_DEG)
                    level["height"] = relations.height_in_sea_m(given, lat_deg)
        return level

    def _check_needs_no_level(self) -> None:
        """If a description forgets the level, whole profiles would lie at the surface."""
        quantity = QUANTITIES.get(self._kind.quantity)
        if quantity is None or quantity.flat:
            return
        placing = filter(None, map(self._find, ("lon", "lat", "time", "time_offset")))
        placed = {dim for variable in placing for dim in variable.dims}
        sizes = zip(self._variable.dims, self._variable.shape, strict=True)
        if quantity.realm == "sea" or any(n > 1 and dim not in placed for dim, n in sizes):
            label, name = self._arrays.stored.label, self._arrays.stored.description.name
            raise InputError(
                f"{label}: {self._variable.name} needs a level, and {name} gives none. Name its"
                " `depth`, `height` or `pressure`, or give a number there."
            )

    def _check_sense(self, key: str) -> None:
        wrong = {"height": "down", "depth": "up"}.get(key)
        if (variable := self._find(key)) and variable.text("positive").lower() == wrong:
            raise InputError(
                f"{self._arrays.stored.label}: {variable.name} is positive {wrong}, so it is no"
                f" {key}. Name it under `{'depth' if key == 'height' else 'height'}`."
            )

    def _times(self) -> np.ndarray:
        if (variable := self._find("time", needed=True)) is None:
            return np.array(math.nan)
        seconds = self._arrays.times(variable)
        if self._kind.time_offset:
            return seconds + self._difference("time_offset", "s", needed=True)
        return seconds

    def _note(self) -> list[str]:
        if not self._kind.note:
            return []
        called = ", ".join(filter(None, map(self._variable.text, ("long_name", "standard_name"))))
        taken = self._kind.standard_name or self._name
        return [
            f"has {self._variable.name}{f' ({called})' * bool(called)}, which is taken as {taken}."
            f" {self._kind.note.rstrip('.')}"
        ]

    def contents(self) -> Contents:
        """`row` counts within the whole array of values."""
        kind, arrays, name = self._kind, self._arrays, self._name.encode()
        lon, lat = (self._column(key, "degree", needed=True) for key in ("lon", "lat"))
        elevation_m = self._column("elevation", "m")
        versions = arrays.versions(self._variable)
        values, level = self._values(versions, elevation_m), self._level(lat, elevation_m)
        if not level:
            self._check_needs_no_level()
        kept = np.isfinite(values)
        if count := self._find("count", needed=True):
            kept = self._leave_out(kept, arrays.within(count), f"values beyond {count.name}")
        kept = np.broadcast_to(kept, arrays.flattening.shape)

        def rows(column: np.ndarray) -> np.ndarray:
            return arrays.flattening.rows(column, kept)

        places, station = arrays.flattening.places(kept), self._find("station")
        bias = rows(self._difference("bias", self._units)) if kind.bias else None
        hx = rows(self._column("hx", self._units))[:, None] if self._find("hx") else None
        table = Observations.of(
            len(places),
            row=places,
            kind=name,
            value=rows(values) - (0.0 if bias is None else np.nan_to_num(bias)),
            error_std=rows(self._difference("error_std", self._units)),
            x=rows(relations.signed_longitude(lon)),
            y=rows(lat),
            time=rows(self._times()),
            elevation=rows(elevation_m),
            station=rows(arrays.texts(station)) if station else b"",
            hx=np.empty((len(places), 0)) if hx is None else hx,
            **{key: rows(column) for key, column in level.items()},
        )
        found = quality(arrays, self._name, versions, self._flagged_with, kept)
        qc = found.qc if found.judged or level else None
        if level:  # a row that has lost its level would pass for one at the surface
            found.qc[np.isnan(table.pressure) & np.isnan(table.height)] = WORST_QC
        platform = Platform[kind.platform.upper() or "UNKNOWN"]
        return Contents(
            table,
            qc=qc,
            evaluate_only=found.evaluate_only,
            units={name: self._units} if self._units else {},
            meanings={name: Meaning(kind.quantity, kind.period or math.nan)},
            platform=np.full(len(table), platform, np.int8),
            timed=bool(kind.time),
            inferences=self._note(),
            extras={} if bias is None else {"bias": bias},
            left_out=dict(self._left_out),
        )
