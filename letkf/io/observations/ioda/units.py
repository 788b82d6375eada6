"""The units of an IODA variable, which files leave out or state wrongly."""

from typing import NamedTuple

import numpy as np

from letkf.io.dataset import Variable
from letkf.io.observations.ioda.columns import without_fills
from letkf.io.observations.ioda.names import About
from letkf.units.conversion import conversion

_SAMPLE = 10_000
_BETWEEN_SCALES = 150  # no sea is as warm in °C, or as cold in K


class Measure(NamedTuple):
    """Without a standard name where the units are unknown, or do not fit the name."""

    standard_name: str
    units: str
    inference: str = ""


def _typical(variable: Variable) -> float:
    """Of the file's first values, so that every rank finds the same."""
    for start in range(0, variable.shape[0], _SAMPLE):
        values = variable.read({variable.dims[0]: slice(start, start + _SAMPLE)})
        values = without_fills(values, variable)
        if (present := values[~np.isnan(values)]).size:
            return float(np.median(present))
    return np.nan


def measure(name: str, variable: Variable, about: About) -> Measure:
    """The file's own units, or else those of JEDI's conventions."""
    stated = variable.text("units")
    if about.standard_name == "refractivity" and stated.upper().startswith("N"):
        stated = "1"  # N-units, and not newtons
    if about.units == "degC" and stated in ("", "K"):
        # JEDI's ocean models take °C, and its conventions say K.
        typical = _typical(variable)
        units = stated or about.units
        if not np.isnan(typical):
            units = "K" if typical > _BETWEEN_SCALES else "degC"
        note = f"has {name} in {units}, by its values" if units != stated else ""
        return Measure(about.standard_name, units, note)
    units = stated or about.units
    fits = bool(units) and (
        not about.standard_name
        or units == about.units
        or conversion(units, about.units or "1", about.standard_name) is not None
    )
    return Measure(about.standard_name if fits else "", units)
