"""The bounds that perturbed values keep."""

import re
from dataclasses import dataclass

import numpy as np

from letkf.config.settings import Settings
from letkf.grid.fields import check_analysed
from letkf.io.ensembles.layout import Layout
from letkf.units.conversion import Conversion, conversion

_NEVER_NEGATIVE = (
    r"(specific|relative)_humidity|.*_(mixing_ratio|salinity|speed|area_fraction)"
    r"|mass_fraction_of_.*|(lwe_thickness_of_)?precipitation_(amount|flux)"
)
_FRACTIONS = r"relative_humidity|.*_area_fraction"


def bounds_of(layout: Layout, name: str, values: np.ndarray, unknown: bool) -> tuple[float, float]:
    """At each end, that of &variable, or else the convention's, or else the quantity's own.

    A variable of `unknown` meaning that is nowhere negative stays so.
    """
    quantity, units = layout.held.quantity_of(name), layout.grid.fields[name].units
    entry = layout.convention.entry_for(name, quantity)[1]
    convert = (entry.units and units and conversion(entry.units, units, quantity)) or Conversion()
    lowest, highest = -np.inf, np.inf
    if (unknown or re.fullmatch(_NEVER_NEGATIVE, quantity)) and not (
        unknown and (values < 0).any()
    ):
        lowest = 0.0
    if (
        re.fullmatch(_FRACTIONS, quantity)
        and (whole := conversion("1", units, quantity)) is not None
    ):
        highest = float(np.fmax.reduce(values, None, initial=whole(1.0)))  # air may be above it
    lowest = lowest if entry.minimum is None else convert(entry.minimum)
    highest = highest if entry.maximum is None else convert(entry.maximum)
    least, most = layout.keys.bounds.get(name, (-np.inf, np.inf))
    return lowest if np.isinf(least) else least, highest if np.isinf(most) else most


@dataclass(frozen=True)
class BoundedSum:
    """`maximum_sum` of a &variable. `names` are that variable and those scaled with it."""

    names: tuple[str, ...]
    maximum: float

    def factors(self, values: np.ndarray) -> np.ndarray:
        """For each column. They leave room for the rounding of single precision."""
        limit = self.maximum * (1 - (len(values) + 1) * float(np.finfo(np.float32).eps))
        return limit / np.maximum(np.nansum(values, axis=0), limit)


def bounded_sums(settings: Settings, layout: Layout) -> list[BoundedSum]:
    """It refuses any &variable whose variables are not analysed."""
    sums = []
    for keys in (group.values for group in settings.groups if group.name == "variable"):
        names = keys["name"], *keys["scaled_with"]
        for name in names:
            check_analysed(layout.grid, "variable.name", name)
        sums += [BoundedSum(names, keys["maximum_sum"])] if keys["maximum_sum"] else []
    return sums
