"""Each level's values, marks and errors, taken from its stacks of events."""

from typing import NamedTuple

import numpy as np

from letkf.io.observations.prepbufr import codes
from letkf.io.observations.prepbufr.nesting import Records
from letkf.quantities.water_vapour import FREEZING_K, MOLAR_MASS_RATIO, saturation_pressure

PA_PER_HPA = 100.0
_M_S_PER_KNOT = 1852 / 3600
_PLAUSIBLE_K = (150.0, 350.0)  # in which saturation has a meaning


class Measured(NamedTuple):
    """One kind at every level, in CF's units. NaN stands for none."""

    value: np.ndarray
    mark: np.ndarray | float = np.nan
    error: np.ndarray | float = np.nan


def temperatures(levels: Records, only_virtual: bool) -> dict[str, Measured]:
    """From the step VIRTMP upwards a stack is virtual. The event below that step is measured."""
    if (events := levels.holding("TOB")) is None:
        return {}
    top, is_step = events.first(), events["TPC"] == codes.VIRTUAL_STEP
    step = events.last(is_step)
    is_copy = only_virtual | (events.at("TRC", step) == codes.ALREADY_VIRTUAL)
    has_below = (step + 1 <= events.last(np.ones(len(events), bool))) & ~is_copy
    measured = np.where((step < 0) & ~is_copy, top, np.where(has_below, step + 1, -1))
    # The adjustment over the Great Lakes puts a sensible temperature on top.
    adjusted = events.at("TPC", top) == codes.GREAT_LAKES_STEP
    virtual = np.where(is_copy, top, np.where(adjusted | (step < 0), step, top))
    # VIRTMP's own mark speaks of the humidity, but a later check speaks of the temperature too.
    later_mark = np.where(top < events.first(is_step), events.at("TQM", top), np.nan)
    mark, error = np.fmax(events.at("TQM", measured), later_mark), levels.value("TOE")
    return {
        "TOB": Measured(events.at("TOB", measured) + FREEZING_K, mark, error),
        "TOB_virtual": Measured(
            events.at("TOB", virtual) + FREEZING_K, events.at("TQM", top), error
        ),
    }


def humidities(levels: Records, found: dict[str, Measured], pa: np.ndarray) -> dict[str, Measured]:
    """QOE is in tenths of saturation, which needs the temperatures that were `found`."""
    mg_per_kg, mark = levels.newest("QOB", "QQM")
    kelvin = np.full(len(levels), np.nan)
    for temperature in found.values():
        kelvin = np.where(np.isnan(kelvin), temperature.value, kelvin)
    plausible = (kelvin > _PLAUSIBLE_K[0]) & (kelvin < _PLAUSIBLE_K[1])
    vapour = saturation_pressure(np.where(plausible, kelvin, np.nan))
    vapour = np.where(vapour < pa, vapour, np.nan)
    saturated = MOLAR_MASS_RATIO * vapour / (pa - (1 - MOLAR_MASS_RATIO) * vapour)
    return {
        "QOB": Measured(mg_per_kg / 1e6, mark, levels.value("QOE") / 10 * saturated),
        "TDO": Measured(levels.value("TDO") + FREEZING_K, mark),
    }


def winds(levels: Records, speed_only: bool) -> dict[str, Measured]:
    """NCEP checks the components, so their mark holds for the speed and direction too."""
    u, v, mark = levels.newest("UOB", "VOB", "WQM")
    error = levels.value("WOE")
    if speed_only:
        return {"SOB": Measured(np.hypot(u, v), mark, error)}
    direction, own_mark = levels.newest("DDO", "DFQ")
    worse = np.fmax(mark, own_mark)
    return {
        "UOB": Measured(u, mark, error),
        "VOB": Measured(v, mark, error),
        "DDO": Measured(np.where(direction > 0, direction, np.nan), worse),  # 0 is calm or variable
        "FFO": Measured(levels.value("FFO") * _M_S_PER_KNOT, worse),
        "SOB": Measured(levels.value("SOB"), worse),
    }


def surface_values(reports: Records) -> dict[str, Measured]:
    """What only reports from the surface have."""
    hpa, mark = reports.newest("PMO", "PMQ")
    sea_k, sea_mark = reports.newest("SST1", "SSTQM")
    water, water_mark = reports.newest("PWO", "PWQ")
    return {
        "PMO": Measured(hpa * PA_PER_HPA, mark),
        "SST1": Measured(sea_k, sea_mark, reports.value("SSTOE")),
        "PWO": Measured(water, water_mark, reports.value("PWE")),
        **{name: Measured(reports.value(name)) for name in ("ALSE", "MXGS", "HOVI", "HOWV")},
        # A trace is −0.1.
        **{name: Measured(np.maximum(reports.value(name), 0)) for name in codes.RAIN_HOURS},
    }
