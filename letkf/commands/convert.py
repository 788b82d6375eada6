"""`letkf convert`: any readable observations to CSV or NetCDF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from letkf.config.base import Time
from letkf.config.groups.source_files import SourceFiles
from letkf.config.namelist import RawGroup
from letkf.config.overrides import apply_override
from letkf.config.validation import validate_group
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.grid.geometry import Geometry
from letkf.io.observations.detection import read_file
from letkf.io.observations.sources import interpret
from letkf.io.observations.writing import table_columns, write_columns
from letkf.io.output_folder import replacing
from letkf.observations.fates import Fate


class _Keys(SourceFiles):
    analysis_time: Time | None = None


def convert(source: Path, target: Path, overrides: Sequence[str]) -> None:
    """Every observation is written, usable or not, but for the types that `variable` leaves out."""
    if target.suffix.lower() not in (".csv", ".nc", ".nc4"):
        raise InputError(f"{target}: the name must end in .csv or .nc, which says the format.")
    if not target.parent.is_dir() or (
        target.exists() and source.exists() and target.samefile(source)
    ):
        raise InputError(f"{target}: give a file in a folder that exists, other than the input.")
    groups = [RawGroup("observations", "--set")]
    for override in overrides:
        apply_override(f"observations.{override.removeprefix('observations.')}", groups)
    keys = validate_group(_Keys, groups[0], Path())
    keys.check_lists("--set")
    contents = read_file(
        source, keys, keys.analysis_time.timestamp() if keys.analysis_time else np.nan
    )
    table = interpret(contents, keys, Grid(Geometry(contents.sphere), {}), str(source), print)
    kept = table.fate != Fate.NOT_SELECTED
    columns = table_columns(table.take(kept), contents.sphere)
    if contents.qc is not None:
        columns["qc"] = contents.qc[kept]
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
    if flagged := np.count_nonzero(table.fate == Fate.INCOMING_QC):
        limit = contents.qc_limit if keys.qc_limit is None else keys.qc_limit
        print(
            f"{flagged:,} have a bad flag in the column qc: set qc_limit = {limit:g} to reject"
            " them."
        )
