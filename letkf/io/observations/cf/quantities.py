"""What a variable measures, by its standard name, its units and its cell methods."""

import re
from dataclasses import dataclass, replace

import numpy as np

from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.cf.coordinates import Coordinates, is_time
from letkf.io.observations.cf.values import NotUnderstoodError, is_numeric, units_of, whole_of
from letkf.quantities.table import ALIASES, QUANTITIES
from letkf.units.conversion import Conversion, conversion

_OF_THE_QUANTITY = ("point", "mean", "median")
_LONGEST_AIR_MEAN_S, _LONGEST_MEAN_S = 3 * 3600.0, 25 * 3600.0
_MOST_PERIODS = 24
_ACCUMULATED = r"(\w+_)?(precipitation|rainfall|snowfall)_amount|integral_wrt_time_of_\w+"
# These depend on the axes of the file's grid, or on a beam, which the rows do not carry.
_OF_OWN_AXES = r"[xy]_wind|sea_water_[xy]_velocity|radial_velocity_of_\w+"


@dataclass(frozen=True)
class Measured:
    """`convert` brings the variable's values into `units`."""

    kind: str
    standard_name: str
    units: str
    convert: Conversion
    realm: str = ""  # `air` or `sea`, where known
    flat: bool = False  # whether it has no vertical position of its own
    periods_s: tuple[float, ...] = ()  # if it is an accumulation
    remark: str = ""  # why it has lost its standard name

    def withheld(self, suffix: str, reason: str) -> "Measured":
        """Without its standard name, and not under a name that would be taken for that."""
        is_misleading = ALIASES.get(self.kind, self.kind) in (*QUANTITIES, self.standard_name)
        kind = f"{self.kind}_{suffix}" if is_misleading else self.kind
        remark = f"has {kind}, which is not taken for {self.standard_name}: {reason}"
        return replace(self, kind=kind, standard_name="", remark=remark * bool(self.standard_name))


def _is_sst(variable: Variable) -> bool:
    """NOAA's grids have no standard names. A longer mean or an anomaly says so in its long name."""
    said = variable.text("long_name").lower()
    return variable.name.lower() == "sst" and bool(
        re.fullmatch(r"(daily )?(mean )?(of )?sea.surface.temperature", said)
    )


def measured_by(variable: Variable) -> Measured:
    """As if each value were of one moment."""
    name, units = variable.text("standard_name"), units_of(variable)
    if not name and ALIASES.get(variable.name, variable.name) in QUANTITIES:
        name = variable.name
    if not name and _is_sst(variable):
        name = "sea_surface_temperature"
    name = ALIASES.get(name, name)
    quantity = QUANTITIES.get(name)
    if quantity is None:
        realm = (
            "air"
            if "wind" in name
            else "sea"
            if name.startswith(("sea_water", "direction_of_sea_w"))
            else ""
        )
        return Measured(
            variable.name,
            name,
            units,
            Conversion(),
            realm,
            name.startswith(("surface_", "sea_surface_")),
        )
    convert = conversion(units or "psu" * ("salinity" in name), quantity.units, name)
    if convert is None or not (units or "salinity" in name):
        raise NotUnderstoodError(f"is {name} in units that are not understood ('{units}')")
    found = Measured(variable.name, name, quantity.units, convert, quantity.realm, quantity.flat)
    if re.fullmatch(_OF_OWN_AXES, name):
        return found.withheld("of_file", "its direction is not known")
    if name == "air_pressure" and re.search(
        r"(?i)sea.level|altimeter|qnh", variable.text("long_name")
    ):
        return found.withheld("reduced", "its long_name says that it is reduced to sea level")
    return found


def time_bounds(dataset: Dataset, time: Variable | None) -> tuple[Variable, Variable] | None:
    """The two ends of each time's cell, as variables like the time."""
    bounds = dataset.variables.get(time.text("bounds")) if time is not None else None
    if time is None or bounds is None or not is_numeric(bounds):
        return None
    if bounds.dims[:-1] != time.dims or bounds.shape[-1:] != (2,):
        return None
    attrs = {key: time.attrs[key] for key in ("units", "calendar") if key in time.attrs}

    def end(k: int) -> Variable:
        return Variable(
            bounds.name,
            time.dims,
            time.shape,
            bounds.dtype,
            attrs | bounds.attrs,
            lambda key: bounds.raw((*key, k)),
        )

    return end(0), end(1)


def _periods_s(dataset: Dataset, at: Coordinates) -> tuple[float, ...]:
    """Those of the whole file, so that all ranks have the same kinds."""
    if (bounds := time_bounds(dataset, at.time)) is None:
        return ()
    start, end = (whole_of(dataset.label, bound).times(bound) for bound in bounds)
    periods = np.unique(np.round(abs(end - start)))
    return tuple(periods[np.isfinite(periods) & (periods > 0)].tolist())


def with_cell_methods(
    found: Measured, dataset: Dataset, variable: Variable, at: Coordinates
) -> Measured:
    """A maximum, a spread or a long mean is not the quantity itself."""
    text = re.sub(r"\([^)]*\)", "", variable.text("cell_methods"))
    over_time = []
    for names, method in re.findall(r"((?:[^\s:]+:\s*)+)(\w+)", text):
        axes = names.replace(":", " ").split()
        of_time = any(
            axis.lower() in ("time", "day", "month", "year")
            or (axis in dataset.variables and is_time(dataset.variables[axis]))
            or (at.time is not None and at.time.dims == (axis,))
            for axis in axes
        )
        method = method.lower()
        may_add_up = of_time and found.standard_name not in QUANTITIES
        if method not in _OF_THE_QUANTITY and not (method == "sum" and may_add_up):
            return found.withheld(method, f"it is a {method.replace('_', ' ')} over {axes[0]}")
        over_time += [method] * of_time
    if "sum" in over_time or re.fullmatch(_ACCUMULATED, found.standard_name):
        periods = _periods_s(dataset, at)
        if len(periods) > _MOST_PERIODS:
            raise NotUnderstoodError(f"is accumulated over {len(periods):,} different periods")
        if not periods or {"mean", "median"} & set(over_time):
            return found.withheld("sum", "the file does not give its period")
        return replace(found, periods_s=periods)
    if {"mean", "median"} & set(over_time):
        longest_s = max(_periods_s(dataset, at), default=0.0)
        if longest_s > (_LONGEST_AIR_MEAN_S if found.realm == "air" else _LONGEST_MEAN_S):
            return found.withheld("mean", f"it is a mean over {longest_s / 3600:g} h")
    return found


def standard_error(dataset: Dataset, variable: Variable) -> Variable | None:
    """The ancillary variable that gives it."""
    named = map(dataset.variables.get, variable.text("ancillary_variables").split())
    own = variable.text("standard_name")
    for error in filter(None, named):
        *of, modifier = error.text("standard_name").split() or [""]
        is_own = not of or not own or ALIASES.get(of[0], of[0]) == ALIASES.get(own, own)
        if modifier == "standard_error" and is_own and is_numeric(error):
            return error
    return None


def error_scale(error: Variable, variable: Variable, found: Measured) -> float:
    """What brings the error into the values' new units."""
    units, own = units_of(error), units_of(variable)
    if not units or units == own:
        return abs(found.convert.scale)
    if (
        convert := conversion(units, found.units, found.standard_name) if found.units else None
    ) is None:
        raise NotUnderstoodError(f"has its error {error.name} in other units ('{units}')")
    return abs(convert.scale)
