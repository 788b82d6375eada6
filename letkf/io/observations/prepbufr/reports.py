"""Decoded reports of one message type as observations."""

from typing import NamedTuple

import numpy as np

from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.pieces import kept
from letkf.io.observations.prepbufr import codes, values
from letkf.io.observations.prepbufr.codes import MessageType
from letkf.io.observations.prepbufr.nesting import Records
from letkf.io.observations.prepbufr.values import PA_PER_HPA, Measured
from letkf.io.observations.relations import signed_longitude
from letkf.observations.platforms import Platform
from letkf.observations.table import Observations

_DECIMALS = 10  # beyond which the decoder's scaling leaves only dust
_UNITS = {name.encode(): kind.units for name, kind in codes.KINDS.items()}
_MEANINGS = {n.encode(): Meaning(k.standard_name, k.period_s) for n, k in codes.KINDS.items()}
_RESTRICTED = "has reports whose redistribution NCEP restricts, and the feedback will hold them"


class _Levels(NamedTuple):
    """Every level of some reports. A report from one level is its own."""

    records: Records
    report: np.ndarray  # the index of each one's report
    report_type: np.ndarray
    category: np.ndarray
    pressure: np.ndarray  # Pa
    pressure_mark: np.ndarray
    height: np.ndarray  # m
    height_mark: np.ndarray


class _Rows(NamedTuple):
    """The values that are present, level by level."""

    level: np.ndarray
    kind: np.ndarray
    value: np.ndarray
    mark: np.ndarray
    error: np.ndarray


def unread(name: str, count: int) -> Contents:
    """No rows, for reports of a message type that we do not read."""
    what = f"{'synthetic ' * (name in codes.SYNTHETIC)}reports of the message type {name}"
    none = np.zeros(0)
    return Contents(
        Observations.of(0), qc=none, platform=none.astype(np.int8), left_out={what: count}
    )


def report_contents(reports: Records, cycle_s: np.ndarray, message: MessageType) -> Contents:
    """`cycle_s` is the time of each report's message."""
    levels = _levels(reports)
    rows = _rows(_measured(levels, message))
    level, report = rows.level, levels.report[rows.level]
    is_station_pressure = rows.kind == b"POB"
    at_surface = is_station_pressure | message.at_surface
    pressure, height, position_mark = (c[level] for c in _vertical(levels, message))
    # Specific humidity was computed with the pressure, even at the surface.
    position_mark[at_surface & (rows.kind != b"QOB")] = np.nan
    x, y, hours = (column[level] for column in _drifted(reports, levels))
    station = reports.texts("SID")
    table = Observations.of(
        len(level),
        kind=rows.kind,
        value=np.round(rows.value, _DECIMALS),
        error_std=np.where(rows.error > 0, rows.error, np.nan),
        x=signed_longitude(x),
        y=y,
        pressure=np.where(at_surface, np.nan, pressure),
        height=np.where(at_surface | (rows.kind == b"ZOB"), np.nan, height),
        elevation=np.where(
            is_station_pressure & ~np.isnan(levels.height[level]),
            levels.height[level],
            _elevations(reports, message)[report],
        ),
        time=cycle_s[report] + np.round(3600 * hours),
        station=station[report],
    )
    unread_count = sum(
        int(np.count_nonzero(~np.isnan(found[name])))
        for name in codes.NOT_READ + ("SST1",) * (not message.at_surface)
        if (found := reports.holding(name)) is not None
    )
    contents = Contents(
        table,
        qc=np.where(
            position_mark > codes.WORST_USABLE_MARK, np.fmax(rows.mark, position_mark), rows.mark
        ),
        platform=_platforms(reports, message)[report],
        units=_UNITS,
        meanings=_MEANINGS,
        inferences=[_RESTRICTED] * bool((reports.value("RSRD") > 0).any()),
        left_out={"values of clouds, weather and other elements that are not read": unread_count},
    )
    # A mesonet's station gets an x as its eighth character when it has reported no pressure.
    estimated = (np.strings.find(station, b"x", 7) == 7) & (reports["TYP"] == 188)
    estimated |= np.isin(reports["TYP"], codes.ESTIMATED_PRESSURE)
    faults = {
        "pressures that NCEP estimated": (is_station_pressure & estimated[report])
        | ((rows.kind == b"PMO") & (reports.value("PMIN") == 1)[report]),
        "values without a position or a time": ~((np.abs(x) <= 360) & (np.abs(y) <= 90))
        | np.isnan(hours),
        "values without a vertical position": ~at_surface
        & np.isnan(table.pressure)
        & np.isnan(table.height),
    }
    return kept(contents, np.ones(len(table), bool), faults)


def _levels(reports: Records) -> _Levels:
    if (records := reports.holding("CAT")) is None:
        raise KeyError("CAT")
    hpa, pressure_mark = records.newest("POB", "PQM")
    return _Levels(
        records,
        records.owner,
        reports["TYP"][records.owner],
        records["CAT"],
        np.where(hpa > 0, np.round(hpa * PA_PER_HPA, 6), np.nan),
        pressure_mark,
        *records.newest("ZOB", "ZQM"),
    )


def _measured(levels: _Levels, message: MessageType) -> dict[str, Measured]:
    records = levels.records
    temperatures = values.temperatures(records, message.virtual)
    found = temperatures | values.humidities(records, temperatures, levels.pressure)
    found |= values.winds(records, message.speed_only)
    # Wind reports repeat the pressures and heights of their mass reports, or have made-up ones.
    is_mass, is_ground = levels.report_type // 100 == 1, levels.category == codes.SURFACE_LEVEL
    is_sonde = message.platform is Platform.SONDE
    if message.at_surface or is_sonde:
        pressure = np.where(is_mass & is_ground, levels.pressure, np.nan)
        found["POB"] = Measured(pressure, levels.pressure_mark, records.value("POE") * PA_PER_HPA)
    if is_sonde:
        height = np.where(is_mass & ~is_ground, levels.height, np.nan)
        found["ZOB"] = Measured(height, levels.height_mark)
    if message.at_surface and message.platform is not Platform.SCATTEROMETER:
        found |= values.surface_values(records)
    return {name: found[name] for name in message.only or codes.KINDS if name in found}


def _rows(found: dict[str, Measured]) -> _Rows:
    parts = [_Rows(np.zeros(0, np.intp), np.zeros(0, "S1"), *np.zeros((3, 0)))]
    for name, measured in found.items():
        level = np.flatnonzero(~np.isnan(measured.value))
        columns = (column[level] for column in np.broadcast_arrays(*measured))
        parts += [_Rows(level, np.full(len(level), name.encode()), *columns)] * bool(len(level))
    rows = _Rows(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(rows.level, kind="stable")
    return _Rows(*(column[order] for column in rows))


def _vertical(levels: _Levels, message: MessageType) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pressures and heights that were measured, and the marks of the one that counts.

    NCEP fills in the other from the standard atmosphere, for aircraft as for profilers.
    """
    pilot = (levels.report_type == codes.PILOT_BALLOON) & (levels.category == codes.LEVEL_BY_HEIGHT)
    by_height = (pilot | (message.platform is Platform.PROFILER)) & ~np.isnan(levels.height)
    has_both = (message.platform is Platform.SONDE) & (levels.report_type != codes.PILOT_BALLOON)
    has_both &= ~(levels.height_mark > codes.WORST_USABLE_MARK)
    return (
        np.where(by_height, np.nan, levels.pressure),
        np.where(by_height | has_both, levels.height, np.nan),
        np.where(by_height, levels.height_mark, levels.pressure_mark),
    )


def _drifted(reports: Records, levels: _Levels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each level's longitude, latitude and hours from the cycle; its report's if it has none."""
    x, y, hours = levels.records.newest("XDR", "YDR", "HRDR")
    moved = (np.abs(x) <= 360) & (np.abs(y) <= 90)
    return (
        np.round(np.where(moved, x, reports["XOB"][levels.report]), _DECIMALS),
        np.round(np.where(moved, y, reports["YOB"][levels.report]), _DECIMALS),
        np.where(np.isnan(hours), reports["DHR"][levels.report], hours),
    )


def _elevations(reports: Records, message: MessageType) -> np.ndarray:
    """ELV, where it is the ground's. Elsewhere it is a flight level or an anemometer's height."""
    grounded = (Platform.LAND_STATION, Platform.SHIP, Platform.BUOY, Platform.PROFILER)
    if message.platform is Platform.SONDE:
        return np.where(np.isin(reports["TYP"], codes.DROPSONDES), np.nan, reports["ELV"])
    return reports["ELV"] if message.platform in grounded else np.full(len(reports), np.nan)


def _platforms(reports: Records, message: MessageType) -> np.ndarray:
    platform = np.full(len(reports), message.platform, np.int8)
    if message.platform is Platform.SHIP:
        platform[np.isin(reports.value("T29"), codes.FIXED_OR_DRIFTING)] = Platform.BUOY
    return platform
