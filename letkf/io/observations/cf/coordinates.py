"""Which variables say where, when and by whom another's values were measured."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from letkf.calendars import Calendar
from letkf.errors import InputError
from letkf.io.cf_times import decode, from_text
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.horizontal import is_planar, marked_as, named_as
from letkf.io.ensembles.projection import to_degrees, unproject
from letkf.io.ensembles.valid_time import is_dated
from letkf.io.observations.cf.flags import is_flag
from letkf.io.observations.cf.ragged import Ragged
from letkf.io.observations.cf.values import (
    NotUnderstoodError,
    all_numbers,
    is_numeric,
    valid_numbers,
)
from letkf.io.observations.flattening import Flattening, is_text
from letkf.io.observations.relations import signed_longitude
from letkf.times import DAY_S

_ROLES = ("timeseries_id", "trajectory_id", "profile_id")
_STATION_NAMES = r"(station|platform|site|wmo)(_?(id|name|code|number))?|stid"
_PLAIN_NAMES = ("lon", "longitude", "lat", "latitude", "time")


def declared_names(variable: Variable) -> list[str]:
    """Those of its dimensions, and those in `coordinates`."""
    return [*variable.dims, *variable.text("coordinates").replace(",", " ").split()]


class Neighbours:
    """The variables that say something of each value of one."""

    def __init__(self, dataset: Dataset, ragged: Ragged, variable: Variable) -> None:
        self.dataset, self.variable, self._ragged = dataset, variable, ragged
        self.feature = str(dataset.attrs.get("featureType", "")).strip().lower()
        names = declared_names(variable)
        others = [v for v in dataset.variables.values() if v is not variable and not is_flag(v)]
        self.declared = [v for v in others if v.name in names and self.fits(v)]
        self.misfits = [v for v in others if v.name in names and not self.fits(v)]
        self.undeclared = [v for v in others if v.name not in names and self.fits(v)]

    def along(self, other: Variable) -> Variable:
        """On the variable's own dimensions, where it is a ragged array."""
        return self._ragged.along(other, self.variable.dims)

    def fits(self, other: Variable) -> bool:
        """Whether it has one value, or one text, for each of the variable's."""
        other = self.along(other)
        sizes = list(zip(other.dims, other.shape, strict=True))
        sizes = sizes[:-1] if other.dtype.kind == "S" else sizes
        return all(dim in self.variable.dims or size == 1 for dim, size in sizes)

    def best(self, test: Callable[[Variable], bool], what: str) -> Variable | None:
        """The one that passes, declared if possible. A precise one comes before a nominal one."""
        found = [v for v in self.declared if test(v)]
        if not found and any(map(test, self.misfits)):
            raise NotUnderstoodError(f"has other dimensions than its {what}")
        found = found or [v for v in self.undeclared if test(v)]

        def rank(v: Variable) -> tuple[bool, int, bool, bool, bool]:
            return (
                set(self.along(v).dims) <= set(self.variable.dims),
                int(np.prod(v.shape)),
                v.text("standard_name") == what,
                "axis" in v.attrs,
                v.name.lower() in _PLAIN_NAMES,
            )

        found.sort(key=rank, reverse=True)
        if len(found) > 1 and rank(found[0]) == rank(found[1]):
            raise NotUnderstoodError(f"may have {found[0].name} or {found[1].name} as its {what}")
        return found[0] if found else None


def is_geographic(variable: Variable, role: str, by_name: bool = True) -> bool:
    """Whether it is a `longitude`, or a `latitude`."""
    name, units = variable.text("standard_name"), variable.text("units").lower()
    if not is_numeric(variable) or name.startswith("grid_") or " " in name:
        return False
    is_angle = not units or units.startswith(("deg", "rad"))
    return marked_as(variable, role) or (by_name and is_angle and named_as(variable, role))


def is_time(variable: Variable) -> bool:
    """Whether it may be the time of a measurement."""
    name = variable.text("standard_name")
    named = name == "time" or variable.name.lower() == "time" or variable.text("axis") == "T"
    return name != "forecast_reference_time" and (named or is_dated(variable))


def is_station(variable: Variable) -> bool:
    """Whether it names stations, tracks or profiles."""
    names = (variable.name.lower(), variable.text("standard_name"))
    if variable.text("cf_role").lower() in _ROLES:
        return True
    is_container = not variable.dims and is_numeric(variable)  # of attributes only
    return not is_container and any(re.fullmatch(_STATION_NAMES, name) for name in names)


@dataclass(frozen=True)
class Coordinates:
    """With a `mapping`, x and y are on its projection."""

    x: Variable
    y: Variable
    mapping: Variable | None
    time: Variable | None
    station: Variable | None

    @property
    def is_fixed(self) -> bool:
        """Whether it is a series of times in one place, or in each of several."""
        return self.time is not None and not set(self.time.dims) <= {*self.x.dims, *self.y.dims}

    @property
    def variables(self) -> Sequence[Variable]:
        """Those of place and time."""
        return [v for v in (self.x, self.y, self.time) if v is not None]


def find_coordinates(near: Neighbours) -> Coordinates:
    """All but the vertical one."""
    mapping = near.dataset.variables.get(near.variable.text("grid_mapping").partition(":")[0])
    # On a rotated grid, names alone would be taken for the wrong longitudes.
    by_name = mapping is None or mapping.text("grid_mapping_name") == "latitude_longitude"
    x = near.best(lambda v: is_geographic(v, "longitude", by_name), "longitude")
    y = near.best(lambda v: is_geographic(v, "latitude", by_name), "latitude")
    if x is not None and y is not None:
        mapping = None
    else:
        x = near.best(lambda v: is_numeric(v) and is_planar(v, "x"), "x")
        y = near.best(lambda v: is_numeric(v) and is_planar(v, "y"), "y")
        if x is None or y is None:
            raise NotUnderstoodError("has no longitude and latitude")
        if mapping is None:
            raise NotUnderstoodError("has x and y, but no longitude and latitude or grid_mapping")
    time = near.best(is_time, "time")
    if time is not None and "climatology" in time.attrs:
        raise NotUnderstoodError("is a climatology")
    stations = [v for v in (*near.declared, *near.undeclared) if is_station(v)]
    # A blacklist names the platform rather than its profile.
    order = {"timeseries_id": 0, "trajectory_id": 1, "profile_id": 3}
    stations.sort(key=lambda v: order.get(v.text("cf_role").lower(), 2))
    return Coordinates(x, y, mapping, time, next(iter(stations), None))


def positions(flat: Flattening, near: Neighbours, at: Coordinates) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, NaN where there is none on the earth."""
    x, y = (valid_numbers(flat, near.along(v)) for v in (at.x, at.y))
    if at.mapping is None:
        lon, lat = to_degrees(at.x)(x), to_degrees(at.y)(y)
    else:
        label = near.dataset.label
        try:
            if at.x.text("units") != at.y.text("units") and not at.x.text("units").startswith(
                "deg"
            ):
                raise ValueError
            x, y = (np.array(v) for v in np.broadcast_arrays(x, y))
            lon, lat = map(np.asarray, unproject(label, at.mapping, x, y, at.x))
        except (InputError, RuntimeError, ValueError, TypeError):
            raise InputError(
                f"{label}: the grid_mapping {at.mapping.name} is not understood, or the units of"
                f" {at.x.name} and {at.y.name} are not. Add longitudes and latitudes to the file."
            ) from None
    return (
        signed_longitude(np.where(abs(lon) <= 720, lon, np.nan)),
        np.where(abs(lat) <= 90, lat, np.nan),
    )


def with_real_calendars(dataset: Dataset) -> Dataset:
    """Files after NCEI's templates say `julian` and mean the usual calendar. That is believed only
    where their `time_coverage_start` bears it out."""
    variables = dict(dataset.variables)
    for name, variable in dataset.variables.items():
        if variable.text("calendar").lower() == "julian" and is_numeric(variable):
            with suppress(ValueError, OverflowError):
                stated = from_text(
                    str(dataset.attrs.get("time_coverage_start")), Calendar.named("")
                )
                first = np.fmin.reduce(all_numbers(dataset.label, variable), None)
                if abs(decode(first, variable.text("units"))[0] - stated) < DAY_S:
                    variables[name] = replace(variable, attrs=variable.attrs | {"calendar": ""})
    return replace(dataset, variables=variables)


def times(flat: Flattening, label: str, variable: Variable) -> np.ndarray:
    """Seconds since 1970, from numbers or from text."""
    if not is_text(variable):
        present = ~np.isnan(valid_numbers(flat, variable))
        return np.where(present, flat.times(variable), np.nan)
    distinct, which = np.unique(texts := flat.texts(variable), return_inverse=True)
    calendar = Calendar.named("")
    try:
        seconds = [from_text(t.decode(), calendar) if t else np.nan for t in distinct.tolist()]
    except ValueError as error:
        raise InputError(f"{label}: {variable.name} is no time ({error}). Mend it.") from None
    return np.array(seconds)[which].reshape(texts.shape)
