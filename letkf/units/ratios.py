"""Units without a dimension, which UDUNITS takes all for one: fractions, angles and salinity."""

import re

_DRY_AIR_G_PER_MOL = 28.9647
_GAS_G_PER_MOL = {
    "ozone": 47.9982,
    "carbon_dioxide": 44.0095,
    "carbon_monoxide": 28.0101,
    "methane": 16.0425,
    "nitrogen_dioxide": 46.0055,
    "nitrogen_monoxide": 30.0061,
    "nitrous_oxide": 44.0128,
    "sulfur_dioxide": 64.0638,
    "ammonia": 17.0305,
    "formaldehyde": 30.0260,
}
_PER = r" ?(/|per) ?{0}|[ .*]{0}-1"
_MASS, _MOLE = r"([kmunp]?g|(kilo|milli|micro)?grams?)", r"[kmunp]?mol(es?)?"
# What each is a ratio of. Parts per million and so on are by volume in air, which is by moles.
_BASES = {
    "mass": rf"(\S+ )?{_MASS}({_PER.format(_MASS)})|pp[mbt]m",
    "moles": rf"(\S+ )?{_MOLE}({_PER.format(_MOLE)})|pp[mbt]v?",
    "volume": r"[cm]?m3( ?/ ?[cm]?m3|[ .*][cm]?m-3)",
    "angle": r"(arc_?)?deg.*|rad.*",
}
_PER_MILLE = ("psu", "1", "1e-3", "ppt", "g/kg", "g kg-1")


class IncomparableError(ValueError):
    """Units that cannot be converted. The message, if any, says what that would take."""


def salinity_scale(source: str, target: str, quantity: str) -> float | None:
    """The factor between two spellings of salinity; None if these are no salinities.

    Practical salinity has been called 1, 1e-3, ppt and psu, all with values near 35.
    """
    pair = {source, target}
    if not (
        "salinity" in quantity
        or "psu" in pair
        or pair in ({"ppt", u} for u in ("1e-3", "g/kg", "g kg-1"))
    ):
        return None
    if ("absolute" in quantity and source == "psu") or ("practical" in quantity and "g" in source):
        raise IncomparableError("practical and absolute salinity differ by place and depth")
    sizes = dict.fromkeys(_PER_MILLE, 1.0) | dict.fromkeys(("kg/kg", "kg kg-1"), 1000.0)
    if not pair <= sizes.keys():
        raise IncomparableError
    return sizes[source] / sizes[target]


def ratio_basis(units: str) -> str:
    """What a unit is a ratio of, such as `mass` or `moles`; empty if it does not say."""
    return next((basis for basis, form in _BASES.items() if re.fullmatch(form, units)), "")


def basis_scale(source: str, target: str, quantity: str) -> float:
    """The factor that ratios need beyond their prefixes. `quantity` is a CF standard name."""
    given, wanted = ratio_basis(source), ratio_basis(target)
    if not wanted and "mole_fraction" in quantity:
        wanted = "moles"
    elif not wanted and re.search("mass_fraction|mixing_ratio|specific_humidity", quantity):
        wanted = "mass"
    elif given == "moles" and re.fullmatch(r"1(\.0*)?e-0?(6|9|12)", target.lower()):
        wanted = "moles"  # CF's spelling of parts per million and so on
    if given == wanted:
        return 1.0
    if {given, wanted} == {"mass", "moles"}:
        gas = re.fullmatch(r"m(?:ass|ole)_fraction_of_(\w+?)_in_(?:dry_)?air", quantity)
        if not gas or gas[1] not in _GAS_G_PER_MOL:
            raise IncomparableError(
                "a fraction by volume and one by mass differ by the gas's molar mass, and the"
                " variable has no standard_name such as mass_fraction_of_ozone_in_air"
            )
        ratio = _GAS_G_PER_MOL[gas[1]] / _DRY_AIR_G_PER_MOL
        return ratio if wanted == "mass" else 1 / ratio
    if given == "moles" and not wanted:
        raise IncomparableError(f"'{target}' does not say whether it is by volume or by mass")
    # Per cent beside kg/kg is a relative humidity beside a specific one.
    relative = "mass" in (given, wanted) and ("%" in (source, target) or "relative" in quantity)
    if (given and wanted) or "angle" in (given, wanted) or relative:
        raise IncomparableError("they are ratios of different things")
    return 1.0
