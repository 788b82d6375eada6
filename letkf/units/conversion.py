"""Converting values, errors and coordinates from one unit to another."""

import contextlib
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from letkf.constants import GRAVITY_M_S2
from letkf.errors import InputError
from letkf.units.ratios import IncomparableError, basis_scale, ratio_basis, salinity_scale
from letkf.units.spelling import standard

_WATER_KG_PER_M3 = 1000.0
_OF_WATER = r"precipitation|rain|water|lwe|moisture|runoff|evapo|snow(fall)?_(amount|flux)"
# Loading UDUNITS takes as long as a small analysis, and most runs need only these.
_COMMON = {("hPa", "Pa"): 100.0, ("km", "m"): 1000.0}


@dataclass(frozen=True)
class Conversion:
    """new = scale · old + offset. A difference, such as an error, takes only the scale."""

    scale: float = 1.0
    offset: float = 0.0

    def __bool__(self) -> bool:
        """Whether it changes anything."""
        return (self.scale, self.offset) != (1.0, 0.0)

    def __call__(self, values: Any) -> Any:
        return values * self.scale + self.offset if self else values

    def undone(self, values: Any) -> Any:
        """Converted values in their first units again."""
        return (values - self.offset) / self.scale if self else values

    def __str__(self) -> str:
        parts = [f"× {self.scale:.6g}"] * (self.scale != 1)
        return " ".join(parts + [f"{self.offset:+.6g}"] * (self.offset != 0)) or "unchanged"


def conversion(source: str, target: str, quantity: str = "") -> Conversion | None:
    """None if there is none. `quantity` is the CF standard name of what is measured, if known."""
    try:
        return _between(source, target, quantity)
    except IncomparableError:
        return None


def required_conversion(
    source: str, target: str, subject: str, remedy: str, quantity: str = ""
) -> Conversion:
    """The same, or an error that begins with `subject`. Unstated units change nothing."""
    if not source or not target:
        return Conversion()
    try:
        return _between(source, target, quantity)
    except IncomparableError as error:
        cause = f": {error}" if str(error) else ""
        raise InputError(
            f"{subject} is in '{source}', which cannot be converted to '{target}'{cause}. {remedy}"
        ) from None


def is_unit(text: str) -> bool:
    """False for a note such as `1 sigma`, which a heading may have in the place of units."""
    import cf_units

    try:
        with cf_units.suppress_errors():
            return standard(text) == "psu" or cf_units.Unit(standard(text)).is_udunits()
    except ValueError:
        return False


def base_units(units: str) -> str:
    """The same in SI's base units, without a factor or an offset: `m-3.kg` for `ug m-3`."""
    import cf_units

    if not is_unit(units) or standard(units) == "psu":
        return units
    with cf_units.suppress_errors():
        definition = cf_units.Unit(standard(units)).definition
    base = definition.partition(" @ ")[0].split(" ")[-1]
    is_unchanged = "(" in definition or "rad" in base or conversion(units, base) == Conversion()
    if base == "1" and (
        basis := {"mass": "kg kg-1", "moles": "mol mol-1"}.get(ratio_basis(standard(units)))
    ):
        return basis
    return units if is_unchanged else base


def to_metres(units: str) -> Conversion | None:
    """From a height, or from a geopotential."""
    if (found := conversion(units, "m", "altitude")) is not None:
        return found
    found = conversion(units, "m2 s-2")
    return None if found is None else Conversion(found.scale / GRAVITY_M_S2)


@cache
def _between(source: str, target: str, quantity: str) -> Conversion:
    given, wanted = standard(source), standard(target)
    if "reflectivity" in quantity and {given, wanted} == {"dB", "dBZ"}:
        return Conversion()  # as GRIB's tables spell it
    if wanted in ("m2 s-2", "m2/s2") and (source.lower().startswith("gp") or "geopot" in quantity):
        with contextlib.suppress(IncomparableError):  # from a geopotential height
            return Conversion(_conversion(given, "m", "altitude").scale * GRAVITY_M_S2)
    return _conversion(given, wanted, quantity)


def _conversion(source: str, target: str, quantity: str) -> Conversion:
    if source == target or (source, target) in _COMMON:
        return Conversion(_COMMON.get((source, target), 1.0))
    if (scale := salinity_scale(source, target, quantity)) is not None:
        return Conversion(scale)
    import cf_units

    try:
        with cf_units.suppress_errors():
            given, wanted = (
                cf_units.Unit(re.sub(r"^(pp[mbt])m$", r"\1", u)) for u in (source, target)
            )
    except ValueError:
        raise IncomparableError("the spelling is not known") from None
    if not (given.is_udunits() and wanted.is_udunits()):
        raise IncomparableError
    if given.is_convertible(wanted):
        found = _linear(given, wanted)
        if wanted.is_dimensionless():
            return Conversion(found.scale * basis_scale(source, target, quantity), found.offset)
        return found
    # Rain is given as a depth or as a mass per area, or as the rate of either.
    water = cf_units.Unit(f"{_WATER_KG_PER_M3} kg m-3")
    for depth, mass in ((given, wanted), (wanted, given)):
        if any(map(depth.is_convertible, ("m", "m s-1"))) and (depth * water).is_convertible(mass):
            if quantity not in ("", "unknown") and not re.search(_OF_WATER, quantity):
                raise IncomparableError(f"that would take the density of water for {quantity}")
            return _linear(given * water if depth is given else given / water, wanted)
    if any(
        a.is_dimensionless() and b.is_convertible("kg m-3")
        for a, b in ((given, wanted), (wanted, given))
    ):
        raise IncomparableError("that takes the density of the air or water at each observation")
    raise IncomparableError


def _linear(given: Any, wanted: Any) -> Conversion:
    offset, one, far = (float(given.convert(value, wanted)) for value in (0.0, 1.0, 1e6))
    scale = (far - offset) / 1e6
    if not abs(one - offset - scale) <= 1e-6 * abs(scale) < float("inf"):
        raise IncomparableError("one is a logarithm or a reciprocal of the other")
    return Conversion(float(f"{scale:.15g}"), offset)
