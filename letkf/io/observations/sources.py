"""From a source's files to rows with the model's variable names, units and errors."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.detection import read_file
from letkf.io.observations.idle_keys import idle_on_file, keys_of_other_formats
from letkf.io.observations.selection import check_periods, entry_for, unasked_name
from letkf.io.observations.untimed import Timing, settle_times
from letkf.io.patterns import PLACEHOLDER
from letkf.io.reader import Reader, unused
from letkf.observations.fates import Fate
from letkf.observations.operators import OF_THE_VARIABLE
from letkf.observations.table import Observations, distinct_rows
from letkf.observations.vertical import is_ocean
from letkf.parallel.communicator import Communicator
from letkf.units.conversion import Conversion, required_conversion

Say = Callable[[str, str], None]
"""Takes a message, and its subject, of which only the first message is shown."""
ROWS_PER_FILE = 1 << 32
"""A row's number is its file's number times this, plus its place in the file."""


def source_patterns(source: SourceSettings, date: Any, cycle: int) -> list[Path]:
    """The patterns of one analysis. `date` has `strftime`, or is None where it is unknown."""

    def fill(match: re.Match[str]) -> str:
        if match[1] == "cycle":
            return format(cycle, match[2] or "")
        if date is None:
            raise InputError(
                "observations.files has {time}, but the ensemble's time is unknown. Set "
                "cycle.start."
            )
        return date.strftime(match[2] or "%Y%m%d%H")

    return [Path(PLACEHOLDER.sub(fill, str(pattern))) for pattern in source.files]


@dataclass(frozen=True)
class Measure:
    """What observations are brought into the units of: a field, or a quantity."""

    name: str
    units: str
    standard_name: str
    is_quantity: bool = False


def observed_measure(source: SourceFiles, name: str, grid: Grid) -> Measure | None:
    """That in which the source's operator gives a variable, if it is known."""
    if not isinstance(source, SourceSettings):
        return None
    if source.operator in ("wind", "wind_speed", "surface_pressure", "surface_temperature"):
        name = source.inputs[0]
    elif source.operator not in OF_THE_VARIABLE:
        return None
    if field := grid.fields.get(name):
        return Measure(name, field.units, field.standard_name)
    units = grid.quantity_units(name)
    return None if units is None else Measure(name, units, name, is_quantity=True)


def _names(source: SourceFiles) -> str:
    """Tells sources apart in subjects, which a checkpoint keeps when its folder is moved."""
    return " ".join(path.name for path in source.files)


def interpret(
    contents: Contents, source: SourceFiles, grid: Grid, label: str, warn: Say, infer: Say
) -> Observations:
    """Apply a source's keys to what was read."""
    table = contents.table
    for line in contents.inferences:
        infer(f"{label} {line}.", line)
    idle = idle_on_file(contents, source) if isinstance(source, SourceSettings) else {}
    for key, reason in idle.items():
        warn(
            f"observations.{key} has no effect on {label}, since {reason}.",
            f"{key} {_names(source)}",
        )
    if len(table) and contents.sphere != grid.geometry.sphere:
        have, need = ("lon and lat", "x and y") if contents.sphere else ("x and y", "lon and lat")
        raise InputError(
            f"{label}: positions are given as {have}, but the grid has {need}. Give {need}."
        )
    remedy = "Correct the heading."
    to_grid = required_conversion(contents.position_units, grid.length_units, f"{label}: x", remedy)
    if to_grid:
        table.x, table.y = to_grid(table.x), to_grid(table.y)
        infer(f"{label}: x and y are converted to {grid.length_units} ({to_grid}).", f"x {to_grid}")
    if (
        not source.use_hx
        or getattr(source, "network", None)
        or (contents.hx_of_one_run and grid.fields)
    ):
        table.hx = table.hx[:, :0]
    if contents.height_may_be_depth and grid.vertical == "height" and is_ocean(grid):
        table.height = -table.height
        infer(f"{label}: over an ocean grid, its heights are depths.", "heights are depths")
    kinds = list(distinct_rows(table.kind))
    meanings = {raw.decode("utf-8", "replace"): m for raw, m in contents.meanings.items()}
    check_periods(meanings, source, label)
    names = [*source.variable, *(meaning.standard_name for meaning in meanings.values())]
    table.variable = table.kind.astype(
        f"S{max([table.kind.itemsize, *(len(name.encode()) for name in names)])}"
    )
    for raw, rows in kinds:
        kind = raw.decode("utf-8", "replace")
        entry = entry_for(kind, meanings.get(kind, Meaning()), source)
        if source.variable and entry is None:
            table.reject(rows, Fate.NOT_SELECTED)
            continue
        if (
            not kind
            and not source.variable
            and rows.all()
            and not table.hx.shape[1]
            and grid.fields
        ):
            raise InputError(f"{label}: no column 'variable'. Add it, or set the key `variable`.")
        name = (
            unasked_name(kind, meanings.get(kind), grid)[0]
            if entry is None
            else source.variable[entry]
        )
        table.variable[rows] = name.encode()
        given = (
            source.units[(entry or 0) % len(source.units)]
            if source.units
            else contents.units.get(raw)
        )
        field = observed_measure(source, name, grid)
        default_std = source.error_std and source.error_std[(entry or 0) % len(source.error_std)]
        keeps_units = bool(field and field.is_quantity and table.hx.shape[1])
        what, subject = f"{label}: {kind or name}", f"{kind} {name} {given} {_names(source)}"
        _to_units_of_values(contents, rows, given or (field.units if field else ""), what)
        if keeps_units:
            # Rows with their own H(x) need no model, so they and `error_std` stay in the file's
            # units. Only the others are converted.
            table.error_std[rows & np.isnan(table.error_std)] = default_std or np.nan
            rows = rows & np.isnan(table.hx).all(axis=1)
        if field and keeps_units and not rows.any():
            continue
        if given and field and field.units:
            whose = "" if field.is_quantity else "the model's "
            convert = _convert(table, rows, given, field, what)
            infer(
                f"{what} is in '{given}', and {whose}{field.name} in '{field.units}' ({convert}).",
                subject,
            )
        elif source.units and isinstance(source, SourceSettings):
            warn(
                f"observations.units has no effect on {name}, since the model's units for it are"
                " unknown. Give them in &variable, or convert the values.",
                subject,
            )
        elif field and field.is_quantity:
            infer(f"{what} states no units, so it is in CF's, '{field.units}'.", subject)
        elif field:
            lacking = "the model" if given else "the file"
            infer(
                f"{what} is taken to be in the units of {field.name}, since {lacking} states none.",
                subject,
            )
        if default_std:
            table.error_std[rows & np.isnan(table.error_std)] = default_std
    table.error_std *= source.error_scale
    limit = contents.qc_limit if source.qc_limit is None else source.qc_limit
    if contents.qc is not None and limit is not None:
        table.reject(contents.qc > limit, Fate.INCOMING_QC)
    return table


def _to_units_of_values(contents: Contents, rows: np.ndarray, units: str, what: str) -> None:
    table, remedy = contents.table, "Correct the heading."
    if convert := required_conversion(contents.error_units, units, f"{what}'s error", remedy):
        table.error_std[rows] *= abs(convert.scale)
    if convert := required_conversion(contents.hx_units, units, f"{what}'s H(x)", remedy):
        table.hx[rows] = convert(table.hx[rows])


def _convert(
    table: Observations, rows: np.ndarray, given: str, field: Measure, what: str
) -> Conversion:
    remedy = "Check `types`, or correct either with `units` in &observations or &variable."
    if convert := required_conversion(given, field.units, what, remedy, field.standard_name):
        for column in (table.value, table.hx):
            column[rows] = convert(column[rows])
        table.error_std[rows] *= abs(convert.scale)
    return convert


def check_member_count(table: Observations, members: int, label: str) -> None:
    """Refuse H(x) that belongs to another ensemble."""
    if table.hx.shape[1] not in (0, members):
        raise InputError(
            f"{label}: has H(x) for {table.hx.shape[1]} members, but the ensemble has {members}. "
            "Give the file that belongs to it, or set use_hx = .false."
        )


def read_source(
    comm: Communicator,
    source: SourceSettings,
    readers: Sequence[Reader],
    paths: Sequence[Path],
    grid: Grid,
    timing: Timing,
    members: int,
    warn: Say,
    infer: Say,
) -> Observations:
    """This rank's part of a source's files. It does not communicate."""
    tables = []
    for number, path in enumerate(paths):
        contents = read_file(
            path, readers, timing.analysis_s, grid.geometry.sphere, comm, number % comm.size
        )
        table = interpret(contents, source, grid, str(path), warn, infer)
        settle_times(contents, path, timing, warn, infer)
        check_member_count(table, members, str(path))
        table.row += number * ROWS_PER_FILE
        tables.append(table)
    for name in sorted(unused(readers)) if paths else ():
        warn(
            f"The reader {name} does not recognise {paths[0].name}, so another has read it.",
            f"unused {name}",
        )
    for key in keys_of_other_formats(readers) if paths else ():
        warn(
            f"observations.{key} has no effect on the format of {paths[0]}.",
            f"{key} {_names(source)}",
        )
    for reader in (reader for reader in readers if reader.used and paths):
        infer(
            f"The reader '{reader.name}' reads {source.files[0].name}.",
            f"{reader.name} {_names(source)}",
        )
    return Observations.concatenate(tables)
