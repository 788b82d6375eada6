"""How much each variable is perturbed, and with which others it shares a random field."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from letkf.commands.discovery.scales import rounded
from letkf.commands.perturbation.directions import VECTOR_FAMILIES
from letkf.derivation.nodes import MissingError, Node
from letkf.errors import InputError, did_you_mean
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.layout import Layout
from letkf.io.meaning.mending import evaluated
from letkf.quantities.table import QUANTITIES
from letkf.units.conversion import conversion

_SHARE_OF_VARIATION = 0.1


@dataclass(frozen=True)
class Size:
    """A standard deviation. Variables of one `family` get the same random field."""

    std: float
    family: str = ""
    relative: bool = False  # whether it is a share of each value
    of_variation: bool = False  # whether it is a share of each level's spatial standard deviation
    whole_column: bool = False  # whether all levels get the same, so that they cannot cross


_TEMPERATURE, _WIND = Size(1.0, "temperature"), Size(2.0, "wind")
_SURFACE_PRESSURE = Size(100.0, "mass")
_MASS = Size(0.001, "mass", relative=True, whole_column=True)
_LEFT_ALONE = Size(0.0)
# By standard name, in the quantity's canonical units. The heights go with 100 Pa.
_BY_QUANTITY = {
    "air_(potential_)?temperature|(virtual|dew_point)_temperature": _TEMPERATURE,
    "(eastward|northward|x|y)_wind": _WIND,
    "wind_speed": Size(0.1, "wind speed", relative=True),
    "(specific|relative)_humidity|humidity_mixing_ratio": Size(0.1, "humidity", relative=True),
    "surface_air_pressure|air_pressure_at_mean_sea_level": _SURFACE_PRESSURE,
    "air_pressure|air_density": _MASS,
    "geopotential_height": Size(8.0, "mass", whole_column=True),
    "geopotential": Size(80.0, "mass", whole_column=True),
    "sea_(water|surface)_(potential_|conservative_)?temperature": Size(0.3, "sea temperature"),
    "sea_(water_practical|water_absolute|surface)_salinity": Size(0.05, "salinity"),
    "(surface_)?(east|north)ward_sea_water_velocity|sea_water_[xy]_velocity": Size(0.03, "current"),
    "sea_surface_height_above_geoid": Size(0.03, "sea level"),
    "sea_ice_area_fraction": Size(0.1, "sea ice", relative=True),
    "mass_fraction_of_(cloud|rain|snow|graupel|hail).*|upward_.*_velocity": _LEFT_ALONE,
    "lagrangian_tendency_of_air_pressure|altitude|depth|height|surface_(altitude|geopotential)"
    "|(cell|.*_layer|.*_pressure)_thickness|sea_water_(pressure|.*density)": _LEFT_ALONE,
}


def usual_size(quantity: str, units: str) -> Size | None:
    """In `units`, or without any in CF's. None for a quantity that has no usual size."""
    size = next((s for form, s in _BY_QUANTITY.items() if re.fullmatch(form, quantity)), None)
    if size is None or size.relative or not size.std or not units:
        return size
    convert = conversion(QUANTITIES[quantity].units, units, quantity)
    return None if convert is None else replace(size, std=size.std * abs(convert.scale))


def _slope(node: Node, name: str, values: np.ndarray) -> float:
    """The median change of a formula for a change of 1 in its only variable."""
    step = 1e-6 * (np.fmax.reduce(abs(values), None, initial=0) or 1)
    old, new = (evaluated(node, {name: values + change}) for change in (0, step))
    slopes = (abs(new - old) / step)[np.isfinite(new - old)]
    return float(np.median(slopes)) if len(slopes) else 0.0


def _through_formula(files: EnsembleFiles, member: Member, name: str) -> Size | None:
    """That which gives the usual size to a quantity that is a function of this variable alone."""
    layout = files.layout
    own = layout.held.holdings.variable(name)
    for quantity in layout.convention.quantities:
        if not (size := usual_size(quantity, "")) or size.relative or not size.std:
            continue
        for node in (found.node for found in layout.held.direct(quantity)):
            if node.variables != [name] or node.mesh is not own.mesh or node.layers != own.layers:
                continue
            if slope := _slope(node, name, files.read(member, name).astype(np.float64)):
                family = "" if size.family in VECTOR_FAMILIES else size.family
                return replace(size, std=rounded(size.std / slope), family=family)
    return None


def _is_read_for(layout: Layout, name: str, quantity: str) -> bool:
    with suppress(MissingError):
        return any(name in found.node.variables for found in layout.held.direct(quantity))
    return False


def _by_convention(layout: Layout, name: str) -> Size | None:
    """A model's variable that is no quantity, by its units and its points."""
    key, entry = layout.convention.entry_for(name)
    field = layout.grid.fields[name]
    if key not in layout.convention.variables or not entry.units:
        return None

    def is_in(units: str) -> bool:
        return conversion(entry.units, units) is not None

    if is_in("K"):
        return usual_size("air_temperature", field.units)
    if entry.points == "edges" and is_in("m s-1"):
        return usual_size("x_wind", field.units)
    if is_in("Pa") and field.levels.count == 1:
        return usual_size("surface_air_pressure", field.units)
    if is_in("kg m-3") or (is_in("Pa") and _is_read_for(layout, name, "surface_air_pressure")):
        return _MASS
    # These may be a thickness, or the departure of a pressure or a geopotential.
    return _LEFT_ALONE if any(map(is_in, ("m", "Pa", "m2 s-2"))) else None


def default_size(files: EnsembleFiles, member: Member, name: str) -> Size:
    """By the variable's quantity, or else by what its model's convention says of it."""
    layout = files.layout
    quantity = layout.held.quantity_of(name)
    size = (
        usual_size(quantity, layout.grid.fields[name].units)
        or _through_formula(files, member, name)
        or _by_convention(layout, name)
        or Size(_SHARE_OF_VARIATION, of_variation=True)
    )
    return replace(size, family=size.family or f"variable {name}")


def parse_sizes(options: Sequence[str]) -> dict[str, Size]:
    """Each is NAME=SIZE."""
    sizes = {}
    for option in options:
        name, _, text = (part.strip() for part in option.rpartition("="))
        try:
            std = float(text.removesuffix("%"))
        except ValueError:
            std = math.nan
        if not (name and 0 <= std < math.inf):
            raise InputError(
                f"--std {option}: expected a variable and a size of at least 0, as in T=1.5 for its"
                " own units or QVAPOR=10%."
            )
        if name in sizes:
            raise InputError(f"--std {option}: {name} has a size already. Remove one.")
        sizes[name] = Size(std / 100, relative=True) if text.endswith("%") else Size(std)
    return sizes


def chosen_sizes(
    files: EnsembleFiles, member: Member, given: Mapping[str, Size]
) -> dict[str, Size]:
    """For every analysed variable."""
    names = list(files.layout.shapes)
    for name in (name for name in given if name not in names):
        raise InputError(
            f"--std {name}: it is not among the analysed variables, {', '.join(names)}."
            + (did_you_mean(name, names) or " Choose those with --set ensemble.variables=...")
        )
    sizes = {name: default_size(files, member, name) for name in names}
    for name, size in given.items():
        sizes[name] = replace(sizes[name], std=size.std, relative=size.relative, of_variation=False)
    return sizes
