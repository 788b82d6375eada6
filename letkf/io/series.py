"""Joining the pieces that cycles have left into one table, or one file with a time dimension."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from letkf.calendars import Calendar
from letkf.io.dataset import Variable
from letkf.io.netcdf import copy_into, define, open_netcdf, write_netcdf
from letkf.io.observations.native import write_native
from letkf.io.observations.writing import csv_columns
from letkf.io.output_folder import PRIVATE
from letkf.io.spreadsheet import csv_lines, csv_rows
from letkf.times import EPOCH_UNITS

PIECES = f"{PRIVATE}/series"
Columns = dict[str, np.ndarray]
_COLUMN = "column_"  # numpy takes no array that is called `file`
_EMPTY = {"S": b"", "f": np.nan, "i": -1}


def piece_name(pattern: str, cycle: int) -> str:
    """Within the output folder. The `*` of `pattern` stands for the cycle."""
    return f"{PIECES}/{pattern.replace('*', f'{cycle:06d}')}"


def join_fields(path: Path, pieces: Sequence[Path], calendar: Calendar) -> None:
    """Each piece is a file of fields at one time. A field is NaN where a piece lacks it."""
    with write_netcdf(path) as handle:
        attrs = {"units": EPOCH_UNITS, "standard_name": "time", "calendar": calendar.name}
        times = define(handle, Variable.of("time", ("time",), np.zeros(len(pieces)), **attrs))
        for index, piece in enumerate(pieces):
            with open_netcdf(piece) as dataset:
                handle.setncatts(dataset.attrs)
                for name, variable in dataset.variables.items():
                    if name == "time":
                        time_s = float(variable.raw(()))
                        is_own = variable.attrs["calendar"] == calendar.name
                        times[index] = time_s if is_own else calendar.from_real(time_s)
                    elif "time" in variable.attrs.get("coordinates", "").split():
                        if name not in handle.variables:
                            dims, shape = ("time", *variable.dims), (len(pieces), *variable.shape)
                            define(handle, replace(variable, dims=dims, shape=shape))
                        handle[name][index] = variable.raw(())
                    elif name not in handle.variables:
                        copy_into(handle, variable)


def write_table_piece(path: Path, columns: Columns, after_the_run: np.ndarray) -> None:
    """The rows of that mask count only as long as no piece follows."""
    named: dict[str, Any] = {_COLUMN + name: column for name, column in columns.items()}
    with path.open("wb") as stream:
        np.savez_compressed(stream, after_the_run=after_the_run, **named)


class JoinedTable:
    """The rows of some pieces, which are read one at a time. A column that one lacks is empty."""

    def __init__(self, pieces: Sequence[Path]) -> None:
        self._pieces, self.count = pieces, 0
        found, fullest = Columns(), list[str]()
        for columns in self._stored():
            self.count += len(columns["value"])
            fullest = max(fullest, list(columns), key=len)
            for name, column in columns.items():
                found[name] = np.concatenate([found.get(name, column[:0]), column[:0]])
        self._like = {name: found[name] for name in (*fullest, *found)}

    def _stored(self) -> Iterator[Columns]:
        for piece in self._pieces:
            with np.load(piece) as stored:
                columns = dict(stored)
            late = columns.pop("after_the_run")
            rows = slice(None) if piece == self._pieces[-1] else ~late
            yield {name.removeprefix(_COLUMN): column[rows] for name, column in columns.items()}

    def parts(self) -> Iterator[Columns]:
        """Each piece with all the columns."""
        for columns in self._stored():
            count = len(columns["value"])
            yield {
                name: columns[name].astype(like.dtype)
                if name in columns
                else np.full((count, *like.shape[1:]), _EMPTY[like.dtype.kind], like.dtype)
                for name, like in self._like.items()
            }

    def write_csv(self, path: Path) -> None:
        """As a feedback file."""
        with path.open("wb") as stream:
            stream.write(csv_lines([csv_columns(self._like, None)]))
            for columns in self.parts():
                stream.writelines(csv_rows(csv_columns(columns, None)))

    def write_netcdf(self, path: Path, units: Mapping[str, str]) -> None:
        """Likewise. `units` are those of the variables, and take the place of that column."""
        like = {name: column for name, column in self._like.items() if name != "units"}
        write_native(path, like, units, room_for=self.count)
        with write_netcdf(path, "r+") as handle:
            first = 0
            for columns in self.parts():
                rows = slice(first, first := first + len(columns["value"]))
                for name in like if rows.stop > rows.start else ():
                    column = columns[name]
                    is_text = column.dtype.kind == "S"
                    handle[name][rows] = column[:, None].view("S1") if is_text else column
