"""What the rows of one frame mean."""

from typing import NamedTuple

import numpy as np

from letkf.constants import GRAVITY_M_S2
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.odb import codes
from letkf.io.observations.odb.codes import Centre, Kind, Vertical
from letkf.io.observations.odb.columns import Columns
from letkf.io.observations.pieces import kept
from letkf.io.observations.relations import signed_longitude
from letkf.observations.platforms import Platform
from letkf.observations.table import Observations

_REJECTED, _BLACKLISTED = 1, 2  # as `qc`
_METRES_PER_UNIT = {Centre.ECMWF: 1 / GRAVITY_M_S2, Centre.MET_OFFICE: 1.0, Centre.UNKNOWN: np.nan}
_HEIGHTS = ("geopotential", "geopotential_height")
_IN_DOUBT = (1, 29, 58)  # the varnos whose units differ between the centres


class _Levels(NamedTuple):
    """Each is NaN in the rows of another `vertco_type`."""

    pressure: np.ndarray
    height: np.ndarray
    depth: np.ndarray
    channel: np.ndarray
    impact_parameter: np.ndarray
    unknown: np.ndarray  # a mask of the rows with a coordinate that is none of those


def frame_contents(columns: Columns) -> Contents:
    """The observations of a frame."""
    centre = codes.centre_of(columns.names)
    value = columns.numbers("obsvalue", "initial_obsvalue")
    levels, platform = _levels(columns, centre), _platforms(columns)
    varno, elevation = _with_pressures_told_apart(columns, levels, centre)
    at_depth = ~np.isnan(levels.depth)
    kinds, which = _kinds(columns.numbers("varno"), varno, at_depth, centre)

    def each(values: list) -> np.ndarray:
        return np.array(values)[which]

    # A mountain station reports the height of a pressure level, which keeps that pressure.
    on_ground = np.isin(platform, codes.SURFACE_PLATFORMS) & ~at_depth
    on_ground &= each([kind.standard_name not in _HEIGHTS for kind in kinds])
    surface = on_ground | each([kind.at_surface for kind in kinds])
    placed = surface | ~np.isnan(levels[:-1]).all(axis=0)
    factor, error = each([k.factor for k in kinds]), columns.numbers("obs_error", "final_obs_error")
    x, y = _position(columns)
    x, y = x + _drift(columns, "lon", platform), y + _drift(columns, "lat", platform)
    table = Observations.of(
        columns.count,
        kind=each([kind.name.encode() for kind in kinds]),
        value=value * factor,
        error_std=np.where(each([k.has_own_error for k in kinds]) & (error > 0), error, np.nan)
        * factor,
        x=signed_longitude(x),
        y=y,
        pressure=np.where(surface, np.nan, levels.pressure),
        height=np.where(surface, np.nan, np.where(at_depth, -levels.depth, levels.height)),
        elevation=elevation,
        time=_times(columns) + _drift(columns, "time", platform),
        station=columns.texts("statid"),
        channel=np.nan_to_num(levels.channel, nan=-1),
    )
    present = ~np.isnan(value)
    contents = Contents(
        table,
        qc=np.select(
            [_status(columns, "blacklisted"), _status(columns, "rejected")],
            [_BLACKLISTED, _REJECTED],
            0.0,
        ),
        qc_limit=0,
        evaluate_only=_status(columns, "passive"),
        platform=platform,
        timed={"date", "time"} <= columns.names,
        units={kind.name.encode(): kind.units for kind in kinds if kind.units},
        meanings={kind.name.encode(): Meaning(kind.standard_name) for kind in kinds},
        inferences=_inferences(columns, centre, present),
    )
    if not np.isnan(levels.impact_parameter).all():
        contents.extras["impact_parameter"] = levels.impact_parameter
    named = each([bool(kind.standard_name) for kind in kinds])
    faults = {
        "values without a varno": np.isnan(columns.numbers("varno")),
        "values averaged onto a model's levels": columns.bit("record_type", "model_level"),
        "values without a position": ~((np.abs(x) <= 360) & (np.abs(y) <= 90)),
        "values without a valid date and time": np.isnan(table.time) & contents.timed,
        "values whose vertco_type is absent or not understood": levels.unknown & ~surface,
        "values without a vertical position": named & ~placed,
    }
    return kept(contents, present, faults)


def _levels(columns: Columns, centre: Centre) -> _Levels:
    kind = columns.numbers("vertco_type")
    level = columns.numbers("vertco_reference_1", "initial_vertco_reference")

    def of(*types: int) -> np.ndarray:
        return np.where(np.isin(kind, types), level, np.nan)

    height = np.where(level == 0, 1, _METRES_PER_UNIT[centre]) * of(Vertical.GEOPOTENTIAL)
    pressure, channel = of(*codes.PRESSURE_TYPES), of(*codes.CHANNEL_TYPES)
    known = (
        np.where(pressure > 0, pressure, np.nan),
        np.where(kind == Vertical.TANGENT_HEIGHT, level, height),
        of(Vertical.DEPTH),
        np.where((channel >= 0) & (channel < 2**31), channel, np.nan),
        of(Vertical.IMPACT_PARAMETER),
    )
    return _Levels(*known, ~np.isnan(level) & np.isnan(known).all(axis=0))


def _with_pressures_told_apart(
    columns: Columns, levels: _Levels, centre: Centre
) -> tuple[np.ndarray, np.ndarray]:
    """The varnos as we take them, NaN for one that we do not, and the elevations.

    ECMWF's 110 is at the station, at sea level or at some other height, as `ppcode` says.
    """
    varno, elevation = columns.numbers("varno"), columns.numbers("stalt")
    if centre is Centre.MET_OFFICE:
        return varno, elevation
    is_pressure, code = varno == codes.SURFACE_PRESSURE, columns.numbers("ppcode")
    reduced = (levels.height == 0) & (np.abs(elevation) > 0)
    code = np.where(np.isnan(code), np.where(reduced, codes.AT_SEA_LEVEL, codes.AT_STATION), code)
    at_station = is_pressure & (code == codes.AT_STATION)
    varno[is_pressure & ~at_station] = np.nan
    varno[is_pressure & (code == codes.AT_SEA_LEVEL)] = codes.SEA_LEVEL_PRESSURE
    return varno, np.where(at_station & ~np.isnan(levels.height), levels.height, elevation)


def _kinds(
    written: np.ndarray, taken: np.ndarray, at_depth: np.ndarray, centre: Centre
) -> tuple[list[Kind], np.ndarray]:
    """The kinds that occur, and each row's index among them."""
    kinds: list[Kind] = []
    which, unknown = np.zeros(len(written), np.intp), np.ones(len(written), bool)
    for table, rows in ((codes.KINDS[centre], ~at_depth), (codes.KINDS_AT_DEPTH, at_depth)):
        for varno in table.keys() & set(np.unique(taken[rows]).tolist()):
            chosen = rows & (taken == varno)
            which[chosen], unknown[chosen] = len(kinds), False
            kinds.append(table[int(varno)])
    others, index = np.unique(written[unknown], return_inverse=True)
    which[unknown] = len(kinds) + index
    return kinds + [Kind(f"varno_{varno:g}") for varno in others], which


def _platforms(columns: Columns) -> np.ndarray:
    platform = np.zeros(columns.count, np.int8)
    for name in (name for name in codes.PLATFORMS if name in columns.names):
        values = columns.numbers(name)
        for which, numbers in codes.PLATFORMS[name].items():
            platform[np.isin(values, numbers)] = which
    return platform


def _position(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    degrees_per_unit = np.where(columns.numbers("latlon_rad") == 1, 180 / np.pi, 1)
    x, y = (np.clip(columns.numbers(name), -1e3, 1e3) for name in ("lon", "lat"))
    return x * degrees_per_unit, y * degrees_per_unit


def _drift(columns: Columns, name: str, platform: np.ndarray) -> np.ndarray:
    """A Met Office sonde's displacement since its launch, in degrees or seconds.

    Occultations have these columns too, with a meaning that we do not know.
    """
    displacement = np.nan_to_num(columns.numbers(f"initial_level_{name}"))
    return np.where(platform == Platform.SONDE, displacement, 0)


def _times(columns: Columns) -> np.ndarray:
    """From YYYYMMDD and HHMMSS; NaN where they are no date and time."""
    date, clock = columns.numbers("date"), columns.numbers("time")
    valid = (date >= 1e7) & (date < 1e8) & (clock >= 0) & (clock <= 240000)
    date, clock = (np.where(valid, column, 0).astype(np.int64) for column in (date, clock))
    month, minute, second = date // 100 % 100, clock // 100 % 100, clock % 100
    months = (12 * (date // 10000 - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (date % 100 - 1)
    valid &= (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    seconds = 86400 * days.astype(np.int64) + 3600 * (clock // 10000) + 60 * minute + second
    return np.where(valid & (minute < 60) & (second <= 60), seconds, np.nan)


def _status(columns: Columns, member: str) -> np.ndarray:
    return columns.bit("datum_status", member) | columns.bit("report_status", member)


def _inferences(columns: Columns, centre: Centre, present: np.ndarray) -> list[str]:
    said = []
    if np.isin(columns.numbers("varno")[present], _IN_DOUBT).any():
        said.append(
            f"has the columns of {centre.value}, so heights and relative humidities are read in"
            " that centre's units"
            if centre.value
            else "gives no quantity to varnos 1, 29 and 58, whose units differ between ECMWF and"
            " the Met Office. Keep the column obstype or ops_obsgroup, which tells whose they are"
        )
    if (np.abs(columns.numbers("biascorr")[present]) > 0).any():
        said.append("has a column biascorr, which is not subtracted")
    if (columns.numbers("restricted")[present] > 0).any():
        said.append("marks some reports as restricted, and the feedback will hold them too")
    return said
