"""Which of a file's variables are observations, and all that is needed to read each."""

import re
from dataclasses import dataclass, replace

from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.horizontal import is_planar
from letkf.io.observations.cf.coordinates import (
    Coordinates,
    Neighbours,
    declared_names,
    find_coordinates,
    is_geographic,
    is_station,
    is_time,
)
from letkf.io.observations.cf.flags import is_flag, is_of_the_report, unclaimed_flags
from letkf.io.observations.cf.levels import Role, stated_role
from letkf.io.observations.cf.quantities import (
    Measured,
    error_scale,
    measured_by,
    standard_error,
    with_cell_methods,
)
from letkf.io.observations.cf.ragged import Ragged
from letkf.io.observations.cf.values import NotUnderstoodError, is_numeric
from letkf.io.observations.cf.vertical import Vertical, find_vertical
from letkf.observations.platforms import Platform

_NAMING_OTHERS = ("bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms")
_OF_STRUCTURE = {"sample_dimension", "instance_dimension", "cf_role", "grid_mapping_name"}
_PLATFORMS = {
    r"sonde|balloon": Platform.SONDE,
    r"aircraft": Platform.AIRCRAFT,
    r"wind.profiler": Platform.PROFILER,
    r"buoy|mooring|drifter": Platform.BUOY,
    r"\bship|vessel": Platform.SHIP,
}


@dataclass(frozen=True)
class Observed:
    """A variable that is understood."""

    near: Neighbours
    measured: Measured
    at: Coordinates
    vertical: Vertical
    error: Variable | None
    error_scale: float
    report_flags: list[Variable]  # which judge all that was measured with it

    @property
    def variable(self) -> Variable:
        return self.near.variable

    @property
    def placing(self) -> list[Variable]:
        """The variables that give its place and time."""
        return [*self.at.variables, *(level.variable for level in self.vertical.levels)]

    @property
    def layout(self) -> tuple[tuple[str, ...], ...]:
        """The same for variables whose values lie in the same places."""
        return self.variable.dims, tuple(variable.name for variable in self.placing)

    @property
    def platform(self) -> Platform:
        """As the file names it, or else the usual one for its geometry."""
        attrs, feature = self.near.dataset.attrs, self.near.feature
        in_sea, at_surface = self.measured.realm == "sea", self.vertical.at_surface
        in_water = any(v.role in (Role.DEPTH, Role.SEA_PRESSURE) for v in self.vertical.levels)
        if (in_sea or (in_water and not self.measured.realm)) and not at_surface:
            return Platform.OCEAN_PROFILE
        said = " ".join(str(attrs.get(key, "")) for key in ("platform", "platform_type", "source"))
        named = [p for form, p in _PLATFORMS.items() if re.search(form, said.lower())]
        if len(named) == 1:
            return named[0]
        if not feature and len({*self.at.x.dims, *self.at.y.dims}) > 1:
            is_sst = self.measured.standard_name == "sea_surface_temperature"
            return Platform.SATELLITE_SST if is_sst else Platform.UNKNOWN
        if feature == "trajectory":
            return Platform.SHIP if at_surface else Platform.AIRCRAFT
        if at_surface:
            return Platform.BUOY if in_sea else Platform.LAND_STATION
        return Platform.SONDE if "profile" in feature else Platform.UNKNOWN


def _is_auxiliary(variable: Variable) -> bool:
    """Whether it only describes the measurements."""
    name = variable.text("standard_name")
    is_container = not variable.dims and not name and "units" not in variable.attrs
    return (
        not is_numeric(variable)
        or is_container
        or len(name.split()) > 1  # with a modifier
        or name in ("standard_error", "number_of_observations", "forecast_reference_time")
        or bool(variable.attrs.keys() & _OF_STRUCTURE)
        or any(test(variable) for test in (is_flag, is_time, is_station))
        or any(is_geographic(variable, role) for role in ("longitude", "latitude"))
        or (not name and (is_planar(variable, "x") or is_planar(variable, "y")))
        or stated_role(variable) in (Role.DEPTH, Role.SEA_PRESSURE, Role.GROUND, Role.HEIGHT)
    )


def _observed(
    dataset: Dataset, ragged: Ragged, variable: Variable, unclaimed: list[Variable]
) -> Observed:
    if "/" in variable.name:
        raise NotUnderstoodError("is in a group")
    if len(set(variable.dims)) < len(variable.dims):
        raise NotUnderstoodError("has a dimension twice")
    near = Neighbours(dataset, ragged, variable)
    at, measured = find_coordinates(near), measured_by(variable)
    vertical = find_vertical(near, at, measured.realm, measured.flat)
    placed = {*at.x.dims, *at.y.dims}
    for dim in at.time.dims if at.time is not None else ():
        # Each of a lidar's gates may have a time of its own, and that does not place it.
        own = dataset.variables.get(dim)
        if own is None or is_time(own) or is_station(own) or own.text("units") in ("", "1"):
            placed.add(dim)
    placed |= {dim for level in vertical.levels for dim in near.along(level.variable).dims}
    for dim, size in zip(variable.dims, variable.shape, strict=True):
        if size > 1 and dim not in placed:
            raise NotUnderstoodError(f"varies along {dim}, and that is no place, level or time")
    measured = with_cell_methods(measured, dataset, variable, at)
    if measured.standard_name == "air_pressure" and vertical.at_surface:
        measured = replace(measured, standard_name="surface_air_pressure")
    error = standard_error(dataset, variable)
    if error is not None and not near.fits(error):
        raise NotUnderstoodError(f"has other dimensions than its error {error.name}")
    scale = 1.0 if error is None else error_scale(error, variable, measured)
    flags = [flag for flag in unclaimed if is_of_the_report(flag) and near.fits(flag)]
    return Observed(near, measured, at, vertical, error, scale, flags)


def survey(dataset: Dataset, ragged: Ragged) -> tuple[list[Observed], dict[str, str]]:
    """The variables that are understood, and by name why the others are not."""
    variables = dataset.variables.values()
    described = {name for variable in variables for name in declared_names(variable)}
    described |= {n for v in variables for key in _NAMING_OTHERS for n in v.text(key).split()}
    found, reasons, unclaimed = [], {}, unclaimed_flags(dataset)
    for variable in variables:
        if variable.name not in described and not _is_auxiliary(variable):
            try:
                found.append(_observed(dataset, ragged, variable, unclaimed))
            except NotUnderstoodError as reason:
                reasons[variable.name] = str(reason)
    used = {variable.name for observed in found for variable in observed.placing}
    used |= {o.vertical.ground.variable.name for o in found if o.vertical.ground}
    # A pressure and an altitude that nothing declares would each be the other's coordinate.
    found = [observed for observed in found if observed.variable.name not in used]
    if any(observed.at.time is not None for observed in found):
        reasons |= {o.variable.name: "has no time" for o in found if o.at.time is None}
        found = [observed for observed in found if observed.at.time is not None]
    heeded = {flag.name for observed in found for flag in observed.report_flags}
    ignored = (flag.name for flag in unclaimed if flag.name not in heeded)
    reasons |= dict.fromkeys(ignored, "is a flag that no `ancillary_variables` name")
    return found, {name: reason for name, reason in reasons.items() if name not in used}
