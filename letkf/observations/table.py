"""The observation table: one array per column, so that it travels as buffers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from letkf.observations.fates import Fate
from letkf.records import changed

_ABSENT: dict[str, Any] = {
    "variable": np.bytes_(b""),
    "kind": np.bytes_(b""),
    "station": np.bytes_(b""),
    "channel": np.int32(-1),
    "source": np.int16(0),
    "row": np.int64(0),
    "fate": np.int8(Fate.ASSIMILATED),
    "evaluate_only": np.False_,
    "offered": np.False_,
}
_WIDE = ("hx", "beam")  # of two dimensions, and of no width unless some row needs it


@dataclass
class Observations:
    """Columns of length n. Text is UTF-8 in fixed-width bytes; an absent real is NaN."""

    variable: np.ndarray  # the model variable, or the quantity that an operator gives
    value: np.ndarray  # in the model's units
    error_std: np.ndarray
    x: np.ndarray  # longitude in degrees on the sphere
    y: np.ndarray  # latitude in degrees on the sphere; 0 on a line
    pressure: np.ndarray  # Pa
    height: np.ndarray  # m upwards, so a depth is negative
    elevation: np.ndarray  # of the station, m
    time: np.ndarray  # seconds since 1970-01-01 UTC
    kind: np.ndarray  # the type as the file names it
    station: np.ndarray
    channel: np.ndarray  # -1 where there is none
    source: np.ndarray  # which &observations group
    row: np.ndarray  # unique in the source and rising in file order; never affects a result
    fate: np.ndarray
    evaluate_only: np.ndarray  # whether its file has it monitored, in a source that is assimilated
    offered: np.ndarray  # whether its reader has said what it is, and the user has not chosen it
    hx: np.ndarray  # (n, members) as given, all NaN in a row without; (n, 0) if no row has any
    beam: np.ndarray  # (n, 2) a radar's azimuth and elevation at the gate, degrees; or (n, 0)

    @classmethod
    def of(cls, count: int, **columns: Any) -> Self:
        """A table from the columns given, as arrays or single values; the others are absent."""
        arrays = {
            name: np.asarray(columns.pop(name, np.empty((count, 0))), dtype=np.float64)
            for name in _WIDE
        }
        if arrays["beam"].shape not in ((count, 0), (count, 2)):
            raise ValueError(f"beam has the shape {arrays['beam'].shape}, not {(count, 2)}")
        arrays["beam"] = arrays["beam"].copy()
        columns.setdefault("row", np.arange(count))
        for name in (field.name for field in fields(cls) if field.name not in _WIDE):
            absent = _ABSENT.get(name, np.float64("nan"))
            values = np.asarray(columns.pop(name, absent))
            if not isinstance(absent, bytes):
                values = values.astype(absent.dtype, copy=False)
            elif values.dtype.kind != "S":
                values = np.strings.encode(values.astype(str), "utf-8")
            arrays[name] = np.broadcast_to(values, (count,)).copy()
        if columns:
            raise TypeError(f"not columns of an observation table: {sorted(columns)}")
        return cls(**arrays)

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        """The rows of all tables, in order."""
        if len(tables) <= 1:
            return tables[0] if tables else cls.of(0)
        columns = {field.name: [getattr(t, field.name) for t in tables] for field in fields(cls)}
        for name in _WIDE:
            width = max(part.shape[1] for part in columns[name])
            columns[name] = [
                part if part.shape[1] else np.full((len(part), width), np.nan)
                for part in columns[name]
            ]
        return cls(**{name: np.concatenate(parts) for name, parts in columns.items()})

    def __len__(self) -> int:
        return len(self.value)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """The table with `change` applied to each column."""
        return type(self)(*map(change, vars(self).values()))

    def take(self, rows: np.ndarray | slice) -> Self:
        """The chosen rows."""
        return self.map(lambda column: column[rows])

    def with_own_fates(self) -> Self:
        """A table that shares every column but `fate`."""
        return changed(self, fate=self.fate.copy())

    def vertical(self, kind: str | None) -> np.ndarray:
        """Each row's position in a grid's kind of vertical coordinate."""
        if kind is None:
            return np.full(len(self), np.nan)
        return self.pressure if kind == "pressure" else self.height

    @property
    def usable(self) -> np.ndarray:
        """A mask of the rows that nothing has rejected."""
        return self.fate == 0

    def reject(self, where: np.ndarray | np.bool_, fate: Fate) -> None:
        """Give `fate` to the rows of a mask. The first reason for a rejection stands."""
        if np.count_nonzero(where):
            self.fate[where & self.usable] = fate.value


def distinct_rows(column: np.ndarray) -> Iterator[tuple[bytes, np.ndarray]]:
    """Each text of a column that has few different ones, with a mask of its rows."""
    left = np.ones(len(column), dtype=bool)
    while left.any():
        text = column[left.argmax()]
        rows = column == text
        left &= ~rows
        yield bytes(text), rows
