"""The description of an observation file: each kind's count, units, place and times."""

from collections.abc import Mapping

import numpy as np

from letkf.diagnostics.terminal import format_table
from letkf.io.observations.contents import Contents
from letkf.io.observations.descriptive_columns import standard_name_of
from letkf.observations.table import distinct_rows
from letkf.times import iso_time

_FORMATS = {
    "native": "letkf's NetCDF",
    "ioda": "IODA",
    "dart": "DART's obs_seq",
    "miyoshi": "Miyoshi's or SCALE's binary",
    "bufr": "BUFR",
    "prepbufr": "PREPBUFR",
    "odb": "ODB-2",
    "described": "a described NetCDF product",
    "cfradial": "CfRadial",
    "ndbc": "NDBC's text",
    "table": "a table",
}
_LATEST_S = 1e12  # beyond it lies no date


def format_name(reader: str) -> str:
    """A user's reader goes by its own."""
    return _FORMATS.get(reader, reader)


def _range(values: np.ndarray, form: str = "{}") -> str:
    if not len(known := values[np.isfinite(values)]):
        return ""
    return form.format(" to ".join(dict.fromkeys(f"{v:.6g}" for v in (known.min(), known.max()))))


def _times(seconds: np.ndarray) -> str:
    known = seconds[abs(seconds) < _LATEST_S]
    ends = (known.min(), known.max()) if len(known) else ()
    return " to ".join(dict.fromkeys(map(iso_time, ends)))


def kind_rows(contents: Contents) -> dict[bytes, list[object]]:
    """By kind, the cells of its line, from the file as it was read."""
    table, lines = contents.table, {}
    bad = contents.bad(contents.qc_limit)
    x, y = ("lon", "lat") if contents.sphere else "xy"
    for kind, rows in distinct_rows(table.kind):
        area = (_range(np.round(v[rows], 2), f"{n} {{}}") for n, v in ((x, table.x), (y, table.y)))
        vertical = (_range(table.pressure[rows], "{} Pa"), _range(table.height[rows], "{} m"))
        name, quantity = kind.decode("utf-8", "replace"), standard_name_of(contents, kind)
        lines[kind] = [
            " ".join(name.split()) or "(no name)",
            "" if quantity == name else " ".join(quantity.split()),
            int(rows.sum()),
            np.count_nonzero(bad[rows]) or "",
            contents.units.get(kind, ""),
            "no" if np.isnan(table.error_std[rows]).all() else "yes",
            ", ".join(filter(None, area)),
            ", ".join(filter(None, vertical)),
            "" if contents.relative_times else _times(table.time[rows]),
        ]
    return lines


def kinds_table(lines: Mapping[bytes, list[object]], verdicts: Mapping[bytes, str]) -> str:
    """Without the columns that are empty."""
    heading = ["kind", "quantity", "count", "flagged", "units", "errors", "area", "vertical"]
    heading += ["times", "pairs with"]
    rows = [heading, *([*cells, verdicts.get(kind, "")] for kind, cells in lines.items())]
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return format_table(list(zip(*columns, strict=True)))
