"""A decoded frame's columns, by their names without the table."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from letkf.errors import InputError

_TABLES = {
    "hdr": "lat lon date time statid stalt obstype codetype reportype ops_obsgroup report_status"
    " restricted",
    "body": "varno obsvalue initial_obsvalue vertco_type vertco_reference_1 datum_status biascorr"
    " initial_vertco_reference initial_level_lon initial_level_lat initial_level_time",
    "errstat": "obs_error final_obs_error",
    "conv_body": "ppcode",
    "desc": "latlon_rad record_type",
}
_USUAL_TABLE = {name: table for table, names in _TABLES.items() for name in names.split()}
_FORMER_NAMES = {"status@hdr": "report_status@hdr", "status@body": "datum_status@body"}
_USUAL_BITS = {"active": 0, "passive": 1, "rejected": 2, "blacklisted": 3, "model_level": 1}
# The decoder knows one missing value for each type, and the Met Office's files have others.
_MISSING = (2147483647.0, -2147483647.0, 2147483648.0, -2147483648.0, -1073741824.0)


class Columns:
    """Decodes those that we use from one of codc's frames."""

    def __init__(self, frame: Any, path: Path) -> None:
        self.count: int = frame.nrows
        found: dict[str, dict[str, Any]] = defaultdict(dict)
        for column in frame.columns:
            name, _, table = _FORMER_NAMES.get(column.name, column.name).lower().partition("@")
            found[name][table] = column
        self.names = set(found)
        self._columns = {}
        for name, tables in found.items():
            if usual := _USUAL_TABLE.get(name.partition(".")[0]):
                choices = [tables[t] for t in (usual, "") if t in tables][:1] or [*tables.values()]
                if len(choices) > 1:
                    raise InputError(
                        f"{path}: {name} could be {' or '.join(c.name for c in choices)}. Select"
                        f" one of them as {name} with `odc sql`."
                    )
                self._columns[name] = choices[0]
        names = [column.name for column in self._columns.values()]
        self._decoded = frame.dataframe(names) if names else {}
        self._path = path

    def numbers(self, *names: str) -> np.ndarray:
        """Each row's first value among some columns; NaN where it has none."""
        merged = np.full(self.count, np.nan)
        for column in (self._columns[name] for name in names if name in self._columns):
            if column.dtype.name == "STRING":
                raise InputError(
                    f"{self._path}: the column {column.name} holds text. Write it as numbers."
                )
            values = self._decoded[column.name].to_numpy(np.float64)
            absent = np.isin(values, _MISSING) | ~np.isfinite(values)
            if column.dtype.name in ("INTEGER", "BITFIELD"):
                # Where an old file's first row omits an integer, the decoder gives a real's bits.
                absent |= np.abs(values) > 2.0**53
            merged = np.where(np.isnan(merged) & ~absent, values, merged)
        return merged

    def bit(self, name: str, member: str) -> np.ndarray:
        """Where a bitfield's member is set. It may have been selected as a column of its own."""
        if f"{name}.{member}" in self._columns:
            return self.numbers(f"{name}.{member}") == 1
        offset = _USUAL_BITS[member]
        if name in self._columns and (fields := self._columns[name].bitfields):
            offsets = {field.name.lower(): field.offset for field in fields}
            if member not in offsets:
                return np.zeros(self.count, bool)
            offset = offsets[member]
        return np.nan_to_num(self.numbers(name)) // 2**offset % 2 == 1

    def texts(self, name: str) -> np.ndarray:
        """A column as UTF-8 without its padding."""
        if name not in self._columns:
            return np.zeros(self.count, "S1")
        codes, distinct = self._decoded[self._columns[name].name].factorize()
        spelled = [t.strip() if isinstance(t, str) else f"{t:.0f}" for t in distinct]
        return np.array([text.encode() for text in (*spelled, "")])[codes]
