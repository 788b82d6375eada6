"""From what a reader gave to rows with the model's variable names, units and errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.config.groups.source_files import SourceFiles
from letkf.derivation.search import is_flat
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.io.meaning.planner import OF_STATIONS
from letkf.io.observations.contents import Contents
from letkf.io.observations.lacking_errors import fill_default_errors
from letkf.io.observations.selection import Taken, check_periods, taken_kinds
from letkf.observations.fates import Fate
from letkf.observations.operators import OF_THE_VARIABLE
from letkf.observations.placement import placements
from letkf.observations.table import Observations
from letkf.observations.vertical import is_ocean
from letkf.units.conversion import Conversion, conversion, required_conversion

Say = Callable[[str, str], None]
"""Takes a message, and its subject, of which only the first message is shown."""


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


def file_names(source: SourceFiles) -> str:
    """Tells sources apart in subjects, which a checkpoint keeps when its folder is moved."""
    return " ".join(path.name for path in source.files)


def warn_of_idle_keys(
    reasons: Mapping[str, str], source: SourceFiles, label: str, warn: Say
) -> None:
    """`reasons` are those of `idle_on_file`."""
    for key, reason in reasons.items():
        warn(
            f"observations.{key} has no effect on {label}, since {reason}.",
            f"{key} {file_names(source)}",
        )


def interpret(
    contents: Contents, source: SourceFiles, grid: Grid, label: str, warn: Say, infer: Say
) -> Observations:
    """Apply a source's keys to what was read."""
    table = contents.table
    for line in contents.inferences:
        infer(f"{label} {line}.", line)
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
    if contents.hx_of_one_run and table.hx.shape[1] and grid.fields:
        infer(f"{label}: its H(x) is one forecast's, so the members' own is computed.", "one H(x)")
    if (
        not source.use_hx
        or getattr(source, "network", None)
        or (contents.hx_of_one_run and grid.fields)
    ):
        table.hx = table.hx[:, :0]
    if contents.height_may_be_depth and grid.vertical == "height" and is_ocean(grid):
        table.height = -table.height
        infer(f"{label}: over an ocean grid, its heights are depths.", "heights are depths")
    meanings = contents.meanings_by_name()
    check_periods(meanings, source, label)
    names = [*source.variable, *(meaning.standard_name for meaning in meanings.values())]
    table.variable = table.kind.astype(
        f"S{max([table.kind.itemsize, *(len(name.encode()) for name in names)])}"
    )

    def left_out(kind: str) -> None:
        infer(
            f"{label}: {kind} is left out, unless `types` pairs it with a variable.",
            f"unpaired {kind} {file_names(source)}",
        )

    for taken in taken_kinds(table, meanings, source, grid, label, left_out):
        table.variable[taken.rows], table.offered[taken.rows] = taken.name.encode(), taken.offered
        if field := observed_measure(source, taken.name, grid):
            _settle_levels(contents, taken, field, grid, warn)
        _to_model_units(contents, taken, source, grid, label, warn, infer)
    table.error_std *= source.error_scale
    _honour_flags(contents, source)
    return table


def _honour_flags(contents: Contents, source: SourceFiles) -> None:
    table, limit = contents.table, contents.qc_limit if source.qc_limit is None else source.qc_limit
    table.reject(contents.bad(limit), Fate.INCOMING_QC)
    assimilated = getattr(source, "use", "assimilate") == "assimilate"
    if contents.evaluate_only is not None and source.evaluate_only == "monitor" and assimilated:
        table.evaluate_only = contents.evaluate_only.astype(bool)


def _settle_levels(contents: Contents, taken: Taken, field: Measure, grid: Grid, warn: Say) -> None:
    """Keep reports from the surface and from aloft to their own fields."""
    table, rows = contents.table, taken.rows & np.isnan(contents.table.hx).all(axis=1)
    if field.is_quantity:
        if contents.level_unknown is not None:
            table.reject(rows & contents.level_unknown, Fate.NO_VERTICAL_POSITION)
        if contents.at_surface is not None:
            table.pressure[rows & contents.at_surface] = np.nan
            table.height[rows & contents.at_surface] = np.nan
        return
    # A model's variable may be called by a standard name, and is then taken as it is.
    levels = grid.fields[field.name].levels
    if (
        taken.name != taken.quantity
        or taken.name == taken.kind
        or levels.count > 1
        or levels.placed
    ):
        return
    on_ground = np.zeros(len(table), dtype=bool) | is_flat(taken.quantity)
    for placement, alike in placements(table, np.flatnonzero(rows)):
        on_ground[alike] |= placement.near_ground or not (placement.pressure or placement.height)
    if contents.at_surface is not None:
        on_ground |= contents.at_surface
    table.reject(rows & ~on_ground, Fate.OUTSIDE_LEVELS)
    if taken.name in OF_STATIONS and np.isfinite(table.elevation[rows & on_ground]).any():
        warn(
            f"{taken.name} is one of the model's variables, so it is not corrected for the"
            " stations' heights. The operators 'surface_temperature' and 'surface_pressure' do"
            " that.",
            f"station heights {taken.name}",
        )


def _to_model_units(
    contents: Contents,
    taken: Taken,
    source: SourceFiles,
    grid: Grid,
    label: str,
    warn: Say,
    infer: Say,
) -> None:
    """Convert one kind's rows, and give them errors where they have none."""
    table, kind, name, rows = contents.table, taken.kind, taken.name, taken.rows
    given = (
        source.units[taken.entry % len(source.units)]
        if source.units
        else contents.units.get(table.kind[rows.argmax()])
    )
    field = observed_measure(source, name, grid)
    key_std = source.error_std and source.error_std[taken.entry % len(source.error_std)]
    keeps_units = bool(
        field and table.hx.shape[1] and (field.is_quantity or _is_unlike(given, field))
    )
    what, subject = f"{label}: {kind or name}", f"{kind} {name} {given} {file_names(source)}"
    own_units = given or (field.units if field else "")
    _to_units_of_values(contents, rows, own_units, what)
    if grid.fields and not key_std:
        for platform, origin in fill_default_errors(contents, rows, taken.quantity, own_units):
            infer(
                f"{what} has no errors, so it gets the default of {taken.quantity} for the platform"
                f" '{platform.label}' ({origin}). `error_std` sets another.",
                f"default error {platform.label} {subject}",
            )
    if keeps_units:
        # Rows with their own H(x) need no model, so they and `error_std` stay in the file's
        # units. Only the others are converted.
        table.error_std[rows & np.isnan(table.error_std)] = key_std or np.nan
        rows = rows & np.isnan(table.hx).all(axis=1)
        if not rows.any():
            return
    if given and field and field.units:
        whose = "" if field.is_quantity else "the model's "
        convert = _convert(table, rows, given, field, what)
        if convert or not taken.offered:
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
    if key_std:
        table.error_std[rows & np.isnan(table.error_std)] = key_std


def _is_unlike(given: str | None, field: Measure) -> bool:
    if not (given and field.units):
        return False
    return conversion(given, field.units, field.standard_name) is None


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
