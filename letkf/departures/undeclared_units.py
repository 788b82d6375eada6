"""Noticing observations whose values are in other units than the model's, with no word of it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.constants import GRAVITY_M_S2
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.io.observations.sources import observed_measure
from letkf.units.conversion import Conversion
from letkf.units.spelling import standard

_FROM_CELSIUS = Conversion(offset=273.15)
# For the model's units: other units in which the same quantity often comes.
_CONFUSED_WITH = {
    "K": {"degC": _FROM_CELSIUS, "degF": Conversion(5 / 9, 459.67 * 5 / 9)},
    "degC": {"K": Conversion(offset=-273.15)},
    "Pa": {"hPa": Conversion(100), "inHg": Conversion(3386.39)},
    "hPa": {"Pa": Conversion(0.01)},
    "kg kg-1": {"g kg-1": Conversion(1e-3)},
    "g kg-1": {"kg kg-1": Conversion(1e3)},
    "1": {"%": Conversion(0.01)},
    "%": {"1": Conversion(100)},
    "m2 s-2": {"gpm": Conversion(GRAVITY_M_S2)},
}


@cache
def _spelling(units: str) -> str:
    return standard(units).replace("/kg", " kg-1").replace("/s2", " s-2")


def _suspects(units: str) -> dict[str, Conversion]:
    """A model that states no units may still be in kelvins, or in Celsius."""
    if units:
        return _CONFUSED_WITH.get(_spelling(units), {})
    return {"degC": _FROM_CELSIUS} | _CONFUSED_WITH["degC"]


def check_units(comparison: Comparison, sources: Sequence[SourceSettings]) -> None:
    """Refuse values that are far from the background as given, and near it in other units."""
    table, located, domain = comparison.table, comparison.located, comparison.domain
    for kind, (number, name) in enumerate(located.kinds):
        source = sources[number]
        field = observed_measure(source, name, domain.grid)
        if field is None or source.network or (source.units and field.units):
            continue
        if not (suspects := _suspects(field.units)):
            continue
        computed = ~located.given if field.is_quantity else True
        rows = np.flatnonzero(table.usable & (located.kind == kind) & computed)
        value, background = table.value[rows], comparison.background.mean[rows]
        # In units that make values a thousand times too large, so are their errors.
        error_std = 0 if _spelling(field.units) in ("kg kg-1", "1") else table.error_std[rows]
        misfit = abs(value - background)
        far = misfit > 5 * np.sqrt(comparison.background.variance[rows] + error_std**2)
        for other, convert in suspects.items():
            limit = np.minimum(30, misfit / 8) if convert.offset else abs(background) / 2
            near = abs(convert(value) - background) < limit
            suspicious, count = domain.comm.sum(np.array([np.count_nonzero(far & near), len(rows)]))
            if suspicious > 0.8 * count:
                remedy = (
                    f"the model's are in {field.units}. Set units = '{other}' to convert them, or"
                    f" units = '{field.units}' if they are right."
                    if field.units
                    else "the model states no units. Give `units` there and in &variable."
                )
                raise InputError(
                    f"&observations '{domain.sources[number].name}': the values of {name} look"
                    f" like {other}, and {remedy}"
                )
