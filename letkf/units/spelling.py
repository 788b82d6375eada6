"""Conversion between units, as this field spells them."""

import re
from functools import cache

_SPELLINGS = {
    **dict.fromkeys(("c", "°c", "degc", "deg c", "deg_c", "degrees c", "celsius"), "degC"),
    **dict.fromkeys(("f", "°f", "degf", "deg f", "deg_f", "fahrenheit"), "degF"),
    **dict.fromkeys(("k", "degk", "kelvin"), "K"),
    **dict.fromkeys(("kt", "kts", "kn", "knot", "knots"), "knot"),
    **dict.fromkeys(("mb", "mbar", "hpa", "millibar", "millibars"), "hPa"),
    **dict.fromkeys(("gpm", "m", "meters", "metres"), "m"),
    **dict.fromkeys(("fraction", "unitless", "(0 - 1)"), "1"),
    "pa": "Pa",
    "inhg": "inch_Hg",
    "mph": "mile/hour",
}
_WATER_KG_PER_M3 = 1000.0


def _standard(units: str) -> str:
    units = units.strip()
    return _SPELLINGS.get(units.lower(), re.sub(r"\*\*|\^", "", units))


@cache
def conversion(source: str, target: str) -> tuple[float, float] | None:
    """(scale, offset) that turn values in `source` units into `target` units; None if none do."""
    source, target = _standard(source), _standard(target)
    if source == target:
        return 1.0, 0.0
    import cf_units

    try:
        with cf_units.suppress_errors():
            given, wanted = cf_units.Unit(source), cf_units.Unit(target)
    except ValueError:
        return None
    if given.is_convertible(wanted):
        offset = float(given.convert(0.0, wanted))
        return float(f"{(given.convert(1e6, wanted) - offset) / 1e6:.15g}"), offset
    # Rain is given as a depth or as a mass per area.
    water = cf_units.Unit(f"{_WATER_KG_PER_M3} kg m-3")
    for candidate in (given * water, given / water) if given.is_udunits() else ():
        if candidate.is_convertible(wanted):
            return float(f"{candidate.convert(1.0, wanted):.15g}"), 0.0
    return None
