"""`letkf convert`: any readable observations to CSV or NetCDF."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from letkf.config.base import Group, Time
from letkf.config.doors import READER
from letkf.config.groups.source_files import SourceFiles
from letkf.config.loading import check_groups
from letkf.config.namelist import RawGroup
from letkf.config.overrides import apply_override
from letkf.config.parts import schemas_of
from letkf.config.validation import validate_group
from letkf.context.notices import Notices
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.grid.geometry import Geometry
from letkf.io.observations.contents import Contents
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers
from letkf.io.observations.sources import interpret
from letkf.io.observations.writing import by_kind, table_columns, write_columns
from letkf.io.output_folder import replacing
from letkf.io.reader import Reader
from letkf.observations.fates import Fate
from letkf.observations.platforms import Platform


class _Time(Group):
    analysis_time: Time | None = None


def _reading(overrides: Sequence[str]) -> tuple[SourceFiles, list[Reader], float]:
    """The keys of &observations that say how to read a file, its readers, and the analysis time."""
    group = RawGroup("observations", "--set")
    groups = [group]
    for override in overrides:
        has_group = "." in override.partition("=")[0]  # a user's reader may have a group of its own
        apply_override(override if has_group else f"observations.{override}", groups)
    given = {key: group.values.pop(key) for key in _Time.model_fields if key in group.values}
    time = validate_group(_Time, replace(group, values=given), Path()).analysis_time
    settings = check_groups(groups, Path(), doors=[READER])
    readers = source_readers(settings, 0)
    schemas = schemas_of(*map(type, readers))
    for typed in groups:
        for key in typed.values:
            if not any(s.group == typed.name and key in s.model_fields for s in schemas):
                raise InputError(
                    f"{typed.places[key]}: {key} says nothing of how to read a file. Remove it."
                )
    (checked,) = (group for group in settings.groups if group.name == "observations")
    keys = cast(SourceFiles, checked.shares[SourceFiles])
    keys.check_lists("--set")
    return keys, readers, time.timestamp() if time else np.nan


def _described(contents: Contents) -> dict[str, np.ndarray]:
    """The columns that say what each row is."""
    kinds, meanings = contents.table.kind, contents.meanings.items()
    names = {kind: meaning.standard_name.encode() for kind, meaning in meanings}
    columns = {"standard_name": by_kind(kinds, names, b"")}
    if periods := {kind: m.period_s for kind, m in meanings if not np.isnan(m.period_s)}:
        columns["period"] = by_kind(kinds, periods, np.nan)
    if contents.platform is not None and contents.platform.any():
        columns["platform"] = np.array([p.label for p in Platform], "S")[contents.platform]
    return columns | contents.extras


def convert(source: Path, target: Path, overrides: Sequence[str]) -> None:
    """Every observation is written, usable or not, but for the types that `variable` leaves out."""
    if target.suffix.lower() not in (".csv", ".nc", ".nc4"):
        raise InputError(f"{target}: the name must end in .csv or .nc, which says the format.")
    if not target.parent.is_dir() or (
        target.exists() and source.exists() and target.samefile(source)
    ):
        raise InputError(f"{target}: give a file in a folder that exists, other than the input.")
    keys, readers, time_s = _reading(overrides)
    contents = read_file(source, readers, time_s)
    grid, quiet = Grid(Geometry(contents.sphere), {}), Notices().add
    table = interpret(contents, keys, grid, str(source), quiet, quiet)
    if not keys.variable:
        table.variable = table.kind
    kept = table.fate != Fate.NOT_SELECTED
    columns = table_columns(table.take(kept), contents.sphere)
    if contents.qc is not None:
        columns["qc"] = contents.qc[kept]
    columns |= {name: column[kept] for name, column in _described(contents).items()}
    units = {}
    for kind, row in zip(*np.unique(table.kind, return_index=True), strict=True):
        name = table.variable[row].decode("utf-8", "replace")
        if kept[row] and (given := keys.of_variable("units", name) or contents.units.get(kind)):
            units[name] = given
    with replacing(target) as draft:
        write_columns(
            draft, columns, units, netcdf=target.suffix.lower() != ".csv", guard_numbers=False
        )
    print(f"{np.count_nonzero(kept):,} observations written to {target}")
    for what, count in contents.left_out.items():
        print(f"It leaves out {count:,} {what}.")
    if flagged := np.count_nonzero(table.fate == Fate.INCOMING_QC):
        limit = contents.qc_limit if keys.qc_limit is None else keys.qc_limit
        print(
            f"{flagged:,} have a bad flag in the column qc: set qc_limit = {limit:g} to reject"
            " them."
        )
