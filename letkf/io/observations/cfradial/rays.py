"""Where a radar stands, and when and where each of its rays points."""

import re
from typing import NamedTuple

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.cf.values import all_numbers, is_numeric, units_of, whole_of
from letkf.io.observations.flattening import Flattening, is_text
from letkf.observations.beams import Place
from letkf.units.conversion import required_conversion

_STILL_DEG, _STILL_M = 0.002, 100.0  # a parked radar's GPS wanders less
_CORRECTED = ("azimuth", "elevation", "range", "longitude", "latitude", "radar_altitude")


class Gates(NamedTuple):
    """For some values: the number of the ray, −1 if there is none, and of the gate on it."""

    ray: np.ndarray
    gate: np.ndarray


def said(dataset: Dataset, name: str) -> str:
    """A text that is a variable in some files and an attribute in others."""
    variable = dataset.variables.get(name)
    if variable is None or not is_text(variable):
        return str(dataset.attrs.get(name, "")).strip()
    flat = Flattening(dataset.label, {}, lambda count: slice(0, count))
    text = flat.texts(variable).item() if flat.fits(variable) else b""
    return bytes(text).partition(b"\0")[0].decode(errors="replace").strip()


class Rays:
    """Those of one `group`, which is empty or ends in a slash."""

    def __init__(self, dataset: Dataset, group: str) -> None:
        self._dataset, self._group = dataset, group
        azimuth, self._range = self._required("azimuth"), self._required("range")
        if len(azimuth.dims) != 1 or len(self._range.dims) not in (1, 2):
            raise self._wrong(f"{azimuth.name} or {self._range.name} has the wrong dimensions")
        self._dims, self._count = (azimuth.dims[0], self._range.dims[-1]), azimuth.shape[0]
        self.azimuth_deg = self._per_ray(azimuth, "degree")
        self.elevation_deg = self._per_ray(self._required("elevation"), "degree")
        time = self._required("time")
        self._per_ray(time)
        self.time_s = np.broadcast_to(whole_of(dataset.label, time).times(time), self._count)
        self.in_transition = self._optional("antenna_transition") == 1
        self._check_platform()
        self.radar = self._place()

    def _wrong(self, fault: str) -> InputError:
        return InputError(f"{self._dataset.label}: {fault}. Mend it, or fetch the file again.")

    def _find(self, name: str) -> Variable | None:
        variables = self._dataset.variables
        return variables.get(self._group + name) or variables.get(name)

    def _required(self, name: str) -> Variable:
        if (variable := self._find(name)) is None:
            raise self._wrong(f"a CfRadial file needs the variable {self._group}{name}")
        return variable

    def _numbers(self, variable: Variable, units: str = "") -> np.ndarray:
        label = self._dataset.label
        convert = required_conversion(
            units_of(variable), units, f"{label}: {variable.name}", "Correct them."
        )
        # Not by the valid range: writers give 0 to 360 for angles that run from −180.
        return np.asarray(convert(whole_of(label, variable).numbers(variable)))

    def _per_ray(self, variable: Variable, units: str = "") -> np.ndarray:
        if variable.shape not in ((), (1,), (self._count,)):
            raise self._wrong(f"{variable.name} does not have a value for each ray")
        return np.broadcast_to(self._numbers(variable, units), self._count)

    def _optional(self, name: str, units: str = "") -> np.ndarray:
        variable = self._find(name)
        return np.full(self._count, np.nan) if variable is None else self._per_ray(variable, units)

    def _moving(self, evidence: str) -> InputError:
        return InputError(
            f"{self._dataset.label}: only radars that stand still are read, and {evidence}. Give a"
            " table with each gate's position, beam and velocity relative to the earth."
        )

    def _check_platform(self) -> None:
        dataset = self._dataset
        if said(dataset, "instrument_type").lower() == "lidar":
            raise InputError(
                f"{dataset.label}: this is a lidar's file, and only radars are read. Give a table."
            )
        platform = said(dataset, "platform_type").lower()
        if re.match("ship|aircraft|satellite", platform):
            raise self._moving(f"its platform_type is {platform}")
        is_mobile = said(dataset, "platform_is_mobile").lower() == "true"
        if is_mobile and not (self._optional("georefs_applied") == 1).all():
            raise self._moving("it is mobile, with angles that may be relative to its platform")
        for name in (f"{what}_correction" for what in _CORRECTED):
            for variable in dataset.variables.values():
                if variable.name.rpartition("/")[2] == name and np.nansum(
                    abs(all_numbers(dataset.label, variable))
                ):
                    raise InputError(
                        f"{dataset.label}: {variable.name} is not 0, and the file does not say"
                        " whether it has been applied. Apply it if need be, and set it to 0."
                    )

    def _place(self) -> Place:
        middle = []
        for name, units, still, most in (
            ("longitude", "", _STILL_DEG, 360),
            ("latitude", "", _STILL_DEG, 90),
            ("altitude", "m", _STILL_M, 9000),
        ):
            values = self._numbers(self._required(name), units)
            values = values[abs(values) <= most]
            if not len(values):
                raise self._wrong(f"the radar's {name} is missing")
            if np.ptp(values) > still:
                raise self._moving(f"its {name} changes")
            middle.append(np.median(values))
        return Place(*middle)

    def fields(self) -> list[Variable]:
        """The variables with a value for each gate."""
        return [
            variable
            for variable in self._dataset.variables.values()
            if variable.name.rpartition("/")[0] == self._group.rstrip("/")
            and is_numeric(variable)
            and variable.dims in (self._dims, self._dims[::-1], ("n_points",))
        ]

    def gates(self, field: Variable, places: np.ndarray) -> Gates:
        """Of the values at `places` in the flattened field."""
        if len(field.dims) == 2:
            first, second = np.divmod(places, max(field.shape[1], 1))
            return Gates(first, second) if field.dims == self._dims else Gates(second, first)
        starts, counts = (
            self._per_ray(self._required(n)) for n in ("ray_start_index", "ray_n_gates")
        )
        rays = np.flatnonzero(counts > 0)
        rays = rays[np.argsort(starts[rays], kind="stable")]
        starts, ends = starts[rays], starts[rays] + counts[rays]
        if not (
            len(rays)
            and (starts >= np.append(0, ends[:-1])).all()
            and ends[-1] <= field.shape[0]
            and counts[rays].max() <= self._range.shape[-1]
        ):
            raise self._wrong("ray_start_index and ray_n_gates do not fit n_points and range")
        which = np.maximum(np.searchsorted(starts, places, "right") - 1, 0)
        inside = (places >= starts[which]) & (places < ends[which])
        gate = np.where(inside, places - starts[which], 0).astype(np.int64)
        return Gates(np.where(inside, rays[which], -1), gate)

    def range_m(self, at: Gates) -> np.ndarray:
        """By the coordinate, unless a ray states another geometry of its own."""
        ranges = np.atleast_2d(self._numbers(self._range, "m"))
        sweep = np.zeros(self._count, np.int64)
        if len(ranges) != 1:
            firsts = self._numbers(self._required("sweep_start_ray_index"))
            if (
                firsts.shape != ranges.shape[:1]
                or not len(firsts)
                or not (np.diff(firsts) >= 0).all()
            ):
                raise self._wrong(f"{self._range.name} does not have a row for each sweep")
            sweep = np.maximum(np.searchsorted(firsts, np.arange(self._count), "right") - 1, 0)
        found = ranges[sweep[at.ray], at.gate]
        start, spacing = (
            self._optional("ray_start_range", "m"),
            self._optional("ray_gate_spacing", "m"),
        )
        if ranges.shape[1] > 1:
            step = ranges[sweep, 1] - ranges[sweep, 0]
            differs = (abs(start - ranges[sweep, 0]) > 1) | (abs(spacing - step) > 0.01)
            is_own = (differs & (spacing > 0) & np.isfinite(start))[at.ray]
            found = np.where(is_own, start[at.ray] + at.gate * spacing[at.ray], found)
        return found
