"""An observation table as the columns of a file, CSV or NetCDF."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from letkf.io.observations.native import write_native
from letkf.io.spreadsheet import write_csv
from letkf.observations.beams import BEAM_COLUMNS
from letkf.observations.table import Observations


def table_columns(table: Observations, sphere: bool) -> dict[str, np.ndarray]:
    """The documented columns, without the optional ones that hold nothing."""
    x, y = ("lon", "lat") if sphere else ("x", "y")
    columns = {"variable": table.variable, "value": table.value, "error_std": table.error_std}
    columns |= {x: table.x, y: table.y}
    for name in ("pressure", "height", "elevation", "time", "hx"):
        if not np.isnan(getattr(table, name)).all():
            columns[name] = getattr(table, name)
    if (table.station != b"").any():
        columns["station"] = table.station
    if (table.channel >= 0).any():
        columns["channel"] = table.channel
    if not np.isnan(table.beam).all():
        columns |= dict(zip(BEAM_COLUMNS, table.beam.T, strict=True))
    return columns


def write_columns(
    path: Path,
    columns: Mapping[str, np.ndarray],
    units: Mapping[str, str] | None,
    netcdf: bool,
    guard_numbers: bool,
) -> None:
    """`units` gives those of each variable, where known."""
    if netcdf:
        write_native(path, columns, units or {})
        return
    flat = {name: column for name, column in columns.items() if name != "hx"}
    if units is not None:
        names, which = np.unique(columns["variable"], return_inverse=True)
        texts = [units.get(name.decode("utf-8", "replace"), "").encode() for name in names]
        flat["units"] = np.array(texts, "S")[which]
    flat |= {f"hx_{k}": column for k, column in enumerate(np.transpose(columns.get("hx", [])), 1)}
    write_csv(path, flat, guard_numbers)
