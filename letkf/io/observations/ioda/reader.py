"""The observed variables of an IODA file, one after the other."""

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.ioda import names
from letkf.io.observations.ioda.columns import (
    DEPTHS,
    HEIGHTS,
    PRESSURES,
    TIMES,
    Columns,
    find,
    in_groups,
    members,
)
from letkf.io.observations.ioda.names import About, Realm
from letkf.io.observations.ioda.units import measure
from letkf.io.reader import InputFile, Reader
from letkf.observations.platforms import Platform
from letkf.observations.table import Observations

_HIGHEST_GOOD_FLAG, _MONITORED = 3, 1
_UNREAD_LEVELS = re.compile(
    r"(MetaData|ObsValue)/(height|heightOrAltitude|geopotentialHeight|air_pressure|flightLevel"
    r"|pressureAltitude\w*|aircraftIndicatedAltitude)"
)
_SOIL_DEPTH = "MetaData/depthBelowSoilSurface"
_ELEVATIONS = ("MetaData/stationElevation", "MetaData/station_elevation")


class IodaReader(Reader):
    """Each rank reads a share of every variable."""

    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        found = file.netcdf.variables if file.netcdf else ()
        return any(name.startswith("MetaData/") or name.endswith("@MetaData") for name in found)

    def read(self, file: InputFile) -> Contents:
        assert file.netcdf is not None
        with np.errstate(all="ignore"):  # damaged numbers are rejected with their rows
            return _read_ioda(in_groups(file.netcdf), file.comm.share)


class _Levels(NamedTuple):
    pressure: np.ndarray
    height: np.ndarray
    elevation: np.ndarray
    unknown: np.ndarray


class _Marks(NamedTuple):
    """What `Contents` has for each row, beside the table."""

    qc: np.ndarray
    evaluate_only: np.ndarray
    flagged: np.ndarray
    platform: np.ndarray
    level_unknown: np.ndarray
    at_surface: np.ndarray


def _levels(dataset: Dataset, columns: Columns, realm: Realm, on_ground: np.ndarray) -> _Levels:
    """`on_ground` marks the reports whose type is one of the surface."""
    absent, never = np.array(np.nan), np.array(False)
    elevation = columns.metadata(*_ELEVATIONS, units="m")
    pressure, height = (
        columns.metadata(*PRESSURES, units="Pa"),
        columns.metadata(*HEIGHTS, units="m"),
    )
    has_depths = find(dataset, *DEPTHS) is not None
    if realm is Realm.SOIL or (realm is Realm.UNKNOWN and find(dataset, _SOIL_DEPTH)):
        # Land models count their layers from the ground, as a table's `depth` does.
        below = -columns.metadata(_SOIL_DEPTH, *DEPTHS, units="m")
        return _Levels(absent, below, elevation, never)
    if has_depths and realm in (Realm.SEA, Realm.SEA_SURFACE, Realm.UNKNOWN):
        height = -columns.metadata(*DEPTHS, units="m")
    if realm in (Realm.SURFACE, Realm.SEA_SURFACE):
        if realm is Realm.SURFACE:
            elevation = np.where(np.isnan(elevation), height, elevation)
        return _Levels(pressure, height, elevation, never)
    if realm is Realm.SEA:
        if any(
            names.about(name).realm in (Realm.AIR, Realm.SURFACE) for name in _observed(dataset)
        ):
            # In a report of the air, the pressure is the air's and the height is the station's.
            pressure, height = absent, height if has_depths else absent
        unknown = np.isnan(pressure) & np.isnan(height) & has_depths
        return _Levels(pressure, height, elevation, unknown)
    if realm is not Realm.AIR:
        return _Levels(pressure, height, elevation, never)
    if on_ground.any():  # a height that is the station's marks the surface
        height = np.where(on_ground & np.isnan(height) & ~np.isnan(pressure), elevation, height)
    has_levels = find(dataset, *PRESSURES, *HEIGHTS) is not None or any(
        map(_UNREAD_LEVELS.fullmatch, dataset.variables)
    )
    unknown = np.isnan(pressure) & np.isnan(height) & ~on_ground & has_levels
    return _Levels(pressure, height, elevation, unknown)


def _name_and_channel(name: str, variable: Variable) -> tuple[str, int | None]:
    """Version 1 has a variable for each channel."""
    numbered = re.fullmatch(r"(.+)_(\d{1,9})", name) if "@" in variable.name else None
    return (numbered[1], int(numbered[2])) if numbered else (name, None)


def _rows(
    dataset: Dataset, columns: Columns, name: str, variable: Variable, about: About
) -> tuple[Observations, _Marks]:
    value = columns.numbers(f"DerivedObsValue/{name}", f"ObsValue/{name}")
    # Versions 2 and 3 have always given a row for a missing value.
    kept = ~np.isnan(value) if "@" in variable.name else np.array(True)
    units, channel = variable.text("units"), _name_and_channel(name, variable)[1]

    def column(values: np.ndarray) -> np.ndarray:
        return columns.flat.rows(values, kept)

    report_type = columns.metadata(f"ObsType/{name}", "MetaData/prepbufrReportType")
    levels = _levels(dataset, columns, about.realm, names.is_surface_report(report_type))
    row = columns.flat.places(kept)
    hx = np.empty((len(row), len(groups := members(dataset))))
    for k, group in enumerate(groups):
        hx[:, k] = column(columns.numbers(f"{group}/{name}", units=units))
    table = Observations.of(
        len(row),
        kind=np.bytes_(name.encode()),
        value=column(value),
        error_std=column(columns.numbers(f"ObsError/{name}", units=units, is_difference=True)),
        x=column(columns.metadata("MetaData/longitude")),
        y=column(columns.metadata("MetaData/latitude")),
        pressure=column(levels.pressure),
        height=column(levels.height),
        elevation=column(levels.elevation),
        time=column(columns.time),
        station=column(columns.station),
        channel=column(columns.channel) if channel is None else channel,
        row=row,
        hx=hx,
    )
    incoming = columns.numbers(f"PreQC/{name}", f"QualityMarker/{name}")
    effective = columns.numbers(f"EffectiveQC/{name}", f"EffectiveQC0/{name}")
    platform = names.platforms(report_type, about.platform)
    if about.realm is Realm.SEA and find(dataset, *DEPTHS):
        platform[...] = Platform.OCEAN_PROFILE
    platform = column(platform)
    if find(dataset, f"ObsError/{name}"):
        # A missing error among others keeps JEDI from using the value, so it gets no default.
        platform[np.isnan(table.error_std)] = Platform.UNKNOWN
    return table, _Marks(
        qc=column(np.where(np.isnan(effective), incoming, effective)),
        evaluate_only=column(effective == _MONITORED),
        # Early versions of UFO numbered their rejections from 2, which the limit would pass.
        flagged=column((effective > _MONITORED) & (effective <= _HIGHEST_GOOD_FLAG)),
        platform=platform,
        level_unknown=column(levels.unknown),
        at_surface=column(np.array(about.realm in (Realm.SURFACE, Realm.SEA_SURFACE))),
    )


def _observed(dataset: Dataset) -> dict[str, Variable]:
    """By name. A derived value takes the place of the one that it was derived from."""
    vertical, observed = find(dataset, *PRESSURES), {}
    for path, variable in dataset.variables.items():
        group, _, name = path.partition("/")
        if group in ("ObsValue", "DerivedObsValue") and variable is not vertical:
            observed[name] = dataset.variables.get(f"DerivedObsValue/{name}", variable)
    return observed


def _read_ioda(dataset: Dataset, share: Callable[[int], slice]) -> Contents:
    positions = [find(dataset, f"MetaData/{name}") for name in ("latitude", "longitude")]
    if not all(position and position.dims for position in positions):
        raise InputError(f"{dataset.label}: an IODA file needs MetaData/latitude and longitude.")
    by_dims: dict[tuple[str, ...], Columns] = {}
    tables, marks, measures, left_out, offset = [], [], {}, Counter[str](), 0
    for name, variable in _observed(dataset).items():
        if variable.dtype.kind not in "fiu":
            mine = share(variable.shape[0] if variable.shape else 1)
            left_out[f"values of {name}, which are no numbers"] += mine.stop - mine.start
            continue
        if variable.dims not in by_dims:
            by_dims[variable.dims] = Columns(dataset, variable, share)
        columns, size = by_dims[variable.dims], math.prod(variable.shape)
        if not variable.dims or not all(p and columns.flat.fits(p) for p in positions):
            mine = share(size)
            left_out[f"values of {name}, which have no positions"] += mine.stop - mine.start
            continue
        about = names.about(_name_and_channel(name, variable)[0])
        measures[name.encode()] = measure(name, variable, about)
        table, marked = _rows(dataset, columns, name, variable, about)
        table.row += offset
        offset += size
        tables.append(table)
        marks.append(marked)
    timed = bool(
        find(dataset, *TIMES) or ("date_time" in dataset.attrs and find(dataset, "MetaData/time"))
    )
    doubts = (
        v.name for n, v in dataset.variables.items() if re.match("(?i)metadata/.*(time|date)", n)
    )
    joined = _Marks(*map(np.concatenate, zip(*marks, strict=True)))._asdict() if marks else {}
    return Contents(
        Observations.concatenate(tables),
        qc_limit=_HIGHEST_GOOD_FLAG,
        units={kind: m.units for kind, m in measures.items() if m.units},
        timed=timed,
        time_doubt="" if timed else next(doubts, ""),
        inferences=[m.inference for m in measures.values() if m.inference],
        meanings={k: Meaning(m.standard_name, may_name_variable=True) for k, m in measures.items()},
        left_out=dict(+left_out),
        rows_numbered=True,
        **joined,
    )
