"""CSV and whitespace tables, with a row per observation or a column per quantity."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

from letkf.config.base import Many
from letkf.config.groups.source_files import GENERATED, SourceFiles
from letkf.config.groups.source_network import NetworkChoice
from letkf.errors import InputError, did_you_mean
from letkf.io.observations.cells import (
    CellError,
    decimal_mark,
    is_blank,
    is_number,
    parse_numbers,
)
from letkf.io.observations.contents import Contents
from letkf.io.observations.delimited import Column, Delimited
from letkf.io.observations.descriptive_columns import TEXT_COLUMNS, described
from letkf.io.observations.table_times import ROLES, UnreadPartError, looks_like_times, row_times
from letkf.io.reader import InputFile, Reader
from letkf.io.spreadsheet import unguarded
from letkf.observations.beams import BEAM_COLUMNS, Place, angles_at_gate, beams
from letkf.observations.table import Observations
from letkf.text import decode_text, is_binary
from letkf.times import DAY_S
from letkf.units.conversion import Conversion, is_unit, required_conversion
from letkf.units.spelling import standard

if TYPE_CHECKING:
    import pandas as pd

_CELLS_AT_A_TIME = 1_000_000
_RADAR = ("radar_lon", "radar_lat", "radar_height")
_NUMERIC = (
    "error_std",
    "error_variance",
    "lon",
    "lat",
    "x",
    "y",
    "pressure",
    "height",
    "depth",
    "elevation",
    "channel",
    "qc",
    "period",
    *BEAM_COLUMNS,
    *_RADAR,
)
_TEXT = ("variable", "station", "units", *TEXT_COLUMNS, *ROLES)


class TableKeys(NetworkChoice, SourceFiles):
    """What a table leaves open."""

    columns: Annotated[Many[str], GENERATED] = ()
    """Tables: a name for each column, where there is no header or to replace it."""

    missing_value: Annotated[Many[float], GENERATED] = (
        -9999.0,
        -99999.0,
        -888888.0,
        -999.0,
        -999.9,
        -9999.9,
    )
    """Tables: the numbers that stand for no value."""

    decimal: Annotated[Literal[".", ","] | None, GENERATED] = None
    """Tables: the decimal mark, where the file leaves doubt."""

    time_format: Annotated[str | None, GENERATED] = None
    """Tables: how times are spelled, such as `'%d/%m/%Y %H:%M'`, where the file leaves doubt."""

    encoding: Annotated[str | None, GENERATED] = None
    """Tables: the code page of a file that is not Unicode, such as `'cp1251'`."""

    pressure_units: Annotated[str | None, GENERATED] = None
    """Tables: the units of the `pressure` column, if not Pa and not named in its header."""


class _Parser:
    def __init__(self, path: Path, text: str, keys: TableKeys, sphere: bool | None) -> None:
        self._path, self._keys = path, keys
        self._positions_only = bool(keys.network)
        self._table = Delimited(path, text, keys.columns)
        self._columns = self._table.columns
        wanted = [name.lower() for name in keys.types or keys.variable]
        has_values = any(c.role == "value" and c.name.lower() not in wanted for c in self._columns)
        # In a table with a column per quantity, `pressure` or `x` may be one of the quantities.
        self._quantities = (
            []
            if has_values
            else [
                k
                for k, c in enumerate(self._columns)
                if c.role not in ("x", "y", "lon", "lat", "variable")
                and any(fnmatchcase(c.name.lower(), w) for w in wanted)
            ]
        )
        self._at = self._assign_roles(sphere)
        self._at |= self._descriptive_roles() if has_values else {}
        self._beam_doubts = self._drop_partial_beams()
        self._hx = sorted((c.rank, k) for k, c in enumerate(self._columns) if c.role == "hx")
        if [rank for rank, _ in self._hx] != list(range(1, len(self._hx) + 1)):
            raise InputError(
                f"{path}: the hx columns must be hx_1 to hx_{len(self._hx)}, each once. Rename"
                " them."
            )
        lacks_values = "value" not in self._at and not self._quantities and not self._positions_only
        if lacks_values and (wanted or "variable" in self._at):
            names = [column.name for column in self._columns]
            missing = "value" if "variable" in self._at else (keys.types or keys.variable)[0]
            hint = did_you_mean(missing, names) or f" It has {', '.join(names[:30])}."
            raise InputError(
                f"{path}: no column '{missing}'.{hint} `types` names the column of each variable."
            )

    def _assign_roles(self, sphere: bool | None) -> dict[str, int]:
        at: dict[str, int] = {}
        for k, (before, column) in enumerate(itertools.pairwise(self._columns), 1):
            if before.role == "hour" and column.name.lower() in (
                "min",
                "mm",
            ):  # elsewhere a minimum
                self._columns[k] = replace(column, role="minute", rank=9)
        for k, column in sorted(enumerate(self._columns), key=lambda pair: pair[1].rank):
            if column.role in ("", "hx") or k in self._quantities:
                continue
            rival = self._columns[at.setdefault(column.role, k)]
            if rival is not column and rival.rank == column.rank:
                raise InputError(
                    f"{self._path}: two columns are called '{column.name}'. Rename one."
                )
        self.sphere = "lon" in at and "lat" in at and not ("x" in at and sphere is False)
        for unused in ("x", "y") if self.sphere else ("lon", "lat"):
            at.pop(unused, None)
        if self._keys.qc_limit is None and sphere is not None:
            at.pop("qc", None)
        if not self.sphere and "x" not in at:
            raise InputError(f"{self._path}: `columns` must include lon and lat, or x. Add them.")
        return at

    def _descriptive_roles(self) -> dict[str, int]:
        """In a table with a column per quantity, or without standard names, these are others."""
        words = {re.sub(r"[\W_]", "", c.name.lower()): k for k, c in enumerate(self._columns)}
        roles = (*TEXT_COLUMNS, "period") if "standardname" in words else TEXT_COLUMNS
        at = {role: words[word] for role in roles if (word := role.replace("_", "")) in words}
        if "standard_name" in at and "variable" not in self._at and not self._keys.variable:
            at["variable"] = at["standard_name"]
        return at

    def _drop_partial_beams(self) -> list[str]:
        """Columns that give no beam may be anything, such as a satellite's or the sun's azimuth."""
        doubts = []
        for roles, also in ((BEAM_COLUMNS, ()), (_RADAR, ("lon", "lat", "height"))):
            lacking = [role for role in (*roles, *also) if role not in self._at]
            idle = [self._at.pop(role) for role in roles if lacking and role in self._at]
            for k in idle:
                self._columns[k] = replace(self._columns[k], role="")
            if idle:
                names = ", ".join(f"'{self._columns[k].name}'" for k in idle)
                doubts.append(f"has no {' or '.join(lacking)}, so no radar beam comes from {names}")
        return doubts

    def _beams(self, column: Callable[[str, str], np.ndarray], gate: Place) -> np.ndarray:
        """The radar's position goes first, since angles beside it are often the antenna's."""
        azimuth, elevation = (column(role, "degree") for role in BEAM_COLUMNS)
        if "radar_lon" in self._at:
            found = angles_at_gate(Place(*map(column, _RADAR, ("degree", "degree", "m"))), gate)
            azimuth, elevation = np.where(np.isnan(found), (azimuth, elevation), found)
        return beams(azimuth, elevation)

    def _parsed(
        self,
        lines: Sequence[int],
        k: int,
        cells: Sequence[str],
        parse: Callable[[Sequence[str]], Any],
    ) -> Any:
        try:
            return parse(cells)
        except CellError as error:
            line = lines[[cell.strip() for cell in cells].index(error.cell.strip())]
            raise InputError(
                f"{self._path}, line {line}, column {self._columns[k].name}: '{error.cell}'"
                f" {error}."
            ) from None

    def _find_decimal(
        self, lines: Sequence[int], cells: Sequence[Sequence[str]], numeric: Sequence[int]
    ) -> str:
        if self._keys.decimal or not any("," in "".join(cells[k]) for k in numeric):
            return self._keys.decimal or "."
        try:
            return decimal_mark({cell: None for k in numeric for cell in cells[k]})
        except CellError as error:
            k = next(k for k in numeric if error.cell in cells[k])
            line = lines[cells[k].index(error.cell)]
            raise InputError(f"{self._path}, line {line}: '{error.cell}' {error}.") from None

    def read(self) -> Contents:
        """Numbers are converted a chunk at a time, since cells as text take much memory."""
        rows, decimal = self._table.rows(), None
        numbers: dict[int, list[np.ndarray]] = {}
        texts: dict[str, list[str]] = {role: [] for role in _TEXT if role in self._at}
        all_lines: list[int] = []
        while (
            chunk := list(itertools.islice(rows, _CELLS_AT_A_TIME // len(self._columns)))
        ) or not decimal:
            lines = [line for line, _ in chunk]
            cells = list(zip(*(row for _, row in chunk), strict=True)) or [()] * len(self._columns)
            if decimal is None:
                numbers = {k: [] for k in self._numeric_columns(cells)}
                decimal = self._find_decimal(lines, cells, list(numbers))
                firsts = zip(self._columns, (c[0] if c else "" for c in cells), strict=True)
                self._like_times = [c for c, cell in firsts if looks_like_times(c, cell)]
            for k, parts in numbers.items():
                parts.append(
                    self._parsed(lines, k, cells[k], partial(parse_numbers, decimal=decimal))
                )
            for role, column in texts.items():
                distinct = {
                    cell: cell.replace("\u200b", "").strip() for cell in set(cells[self._at[role]])
                }
                column += map(distinct.__getitem__, cells[self._at[role]])
            all_lines += lines
        joined = {k: np.concatenate(parts) for k, parts in numbers.items()}
        return self._assemble(all_lines, joined, texts)

    def _numeric_columns(self, cells: Sequence[Sequence[str]]) -> list[int]:
        if "value" in self._at:
            self._quantities = [self._at["value"]]
        elif not self._quantities and not self._positions_only:
            self._quantities = [
                k
                for k, c in enumerate(self._columns)
                if not c.role
                and any(map(is_number, cells[k]))
                and all(is_number(x) or is_blank(x) for x in set(cells[k]))
            ]
        if (
            "qc" in self._at
            and self._keys.qc_limit is None
            and not all(is_number(x) or is_blank(x) for x in set(cells[self._at["qc"]]))
        ):
            del self._at["qc"]
        return [
            *self._quantities,
            *(self._at[r] for r in _NUMERIC if r in self._at),
            *(k for _, k in self._hx),
        ]

    def _times(self, lines: Sequence[int], texts: dict[str, list[str]]) -> np.ndarray | None:
        cells = {role: texts[role] for role in ROLES if role in texts}
        units = {role: self._columns[self._at[role]].units for role in cells}
        try:
            return row_times(cells, units, self._keys.time_format)
        except UnreadPartError as error:
            # It may be something else, as HR is a humidity. Where times matter, the run says so.
            for role in error.roles:
                if role in texts:
                    self._like_times.append(replace(self._columns[self._at[role]], role=""))
                    del texts[role]
            return self._times(lines, texts)
        except CellError as error:
            words = error.cell.split()
            places = (
                f", line {lines[row]}, column {self._columns[self._at[role]].name}"
                for wanted in (error.cell.strip(), *words[:1])
                for role, column in cells.items()
                for row, cell in enumerate(column)
                if cell == wanted
            )
            raise InputError(f"{self._path}{next(places, '')}: '{error.cell}' {error}.") from None

    def _conversion(self, k: int, units: str) -> Conversion:
        """From the units that a column states."""
        about = self._columns[k]
        given = (self._keys.pressure_units if about.role == "pressure" else None) or about.units
        if units == "degree":  # anything else after a position's name is a note, such as WGS84
            if re.fullmatch(r"(° ?|deg\w*[ _])?(w|west|s|south)", given.lower()):
                return Conversion(-1.0)
            return Conversion(180 / np.pi if given.lower().startswith("rad") else 1.0)
        subject = f"{self._path}: the column {about.name}"
        return required_conversion(given, units, subject, "Correct its heading.")

    def _own_units(self, places: Sequence[int | None]) -> str:
        """Of the errors or of H(x), if their headings state other units than the values' do."""
        columns = [self._columns[k] for k in places if k is not None]
        stated = {c.units for c in columns if c.units and is_unit(c.units)}
        if len(stated) > 1:
            raise InputError(f"{self._path}: the hx columns state different units. Use the same.")
        units = next(iter(stated), "")
        if units and columns[0].role == "error_variance":
            if not re.fullmatch(r"\w+2([ /]\w+-?2)*", squared := standard(units)):
                raise InputError(f"{self._path}: '{units}' is no square. Give error_std instead.")
            units = re.sub(r"-2\b", "-1", re.sub(r"(?<=\w)2\b", "", squared))
        return "" if units in (self._columns[k].units for k in self._quantities) else units

    def _assemble(
        self, lines: Sequence[int], numbers: dict[int, np.ndarray], texts: dict[str, list[str]]
    ) -> Contents:
        def masked(k: int) -> np.ndarray:
            return np.where(np.isin(numbers[k], self._keys.missing_value), np.nan, numbers[k])

        def column(role: str, units: str = "", absent: float = np.nan) -> np.ndarray:
            if role not in self._at:
                return np.full(len(lines), absent)
            k = self._at[role]
            return self._conversion(k, units)(numbers[k] if role in ("x", "y") else masked(k))

        height, times = column("height", "m"), self._times(lines, texts)
        common: dict[str, Any] = {
            "x": column("lon", "degree") if self.sphere else column("x"),
            "y": column("lat", "degree") if self.sphere else column("y", absent=0.0),
            "pressure": column("pressure", "Pa"),
            "height": np.where(np.isnan(height), -column("depth", "m"), height),
            "elevation": column("elevation", "m"),
            "channel": np.nan_to_num(column("channel"), nan=-1),
            "time": np.nan if times is None else times,
            "station": _encoded(texts.get("station", [""])),
        }
        if "azimuth" in self._at or "radar_lon" in self._at:
            common["beam"] = self._beams(column, Place(common["x"], common["y"], height))
        variance = column("error_variance")
        common["error_std"] = (
            column("error_std")
            if "error_std" in self._at
            else np.sign(variance) * np.sqrt(abs(variance))
        )
        common["hx"] = np.column_stack(
            [masked(k) for _, k in self._hx] or [np.empty((len(lines), 0))]
        )
        tables, units = [], dict[bytes, str]()
        for k in self._quantities:
            about = self._columns[k]
            kind = _encoded(
                texts.get("variable", [""]) if k == self._at.get("value") else [about.name]
            )
            tables.append(Observations.of(len(lines), kind=kind, value=masked(k), **common))
            units |= dict.fromkeys(np.unique(kind).tolist(), about.units) if about.units else {}
        if self._positions_only and not tables:
            named = (
                [texts["variable"]]
                if "variable" in texts
                else [[name] for name in self._keys.variable]
            )
            tables = [Observations.of(len(lines), kind=_encoded(kind), **common) for kind in named]
        if not tables and lines:
            raise InputError(
                f"{self._path}: no column 'value', and no other with numbers. Add one."
            )
        table = Observations.concatenate(tables)
        table.row = np.arange(len(table))
        for kind, text in sorted(
            set(zip(table.kind.tolist(), texts.get("units", []), strict=False))
        ):
            if text and standard(units.setdefault(kind, text)) != standard(text):
                raise InputError(
                    f"{self._path}: {kind.decode()} comes in '{units[kind]}' and in '{text}'. Put"
                    " each in a file of its own."
                )
        qc = np.tile(column("qc"), len(tables)) if "qc" in self._at else None
        lacking = {
            "pressure_units": ("it has no column of pressures", "pressure" not in self._at),
            "time_format": ("it has no column of times", times is None),
        }
        renamed = [
            f"'{self._columns[k].name}' for {role}"
            for role, k in self._at.items()
            if self._columns[k].name.lower() != role
        ]
        x_units, y_units = (self._columns[self._at[r]].units if r in self._at else "" for r in "xy")
        table.y = required_conversion(y_units, x_units, f"{self._path}: y", "Correct it.")(table.y)
        about_rows = {role: _encoded(texts[role]) for role in TEXT_COLUMNS if role in texts}
        about_rows |= {"period": column("period", "s")} if "period" in self._at else {}
        contents = Contents(
            table,
            self.sphere,
            qc,
            units=units,
            error_units=self._own_units(
                [self._at.get("error_std", self._at.get("error_variance"))]
            ),
            hx_units=self._own_units([k for _, k in self._hx]),
            position_units=x_units,
            timed=times is not None,
            time_doubt=next((c.name for c in self._like_times if _left_unread(c, times)), ""),
            idle_keys={
                key: reason
                for key, (reason, idle) in lacking.items()
                if idle and getattr(self._keys, key)
            },
            inferences=([f"takes {', '.join(renamed)}"] if renamed else []) + self._beam_doubts,
        )
        return described(contents, about_rows, str(self._path), self._keys.qc_limit is not None)


def _left_unread(column: Column, times: np.ndarray | None) -> bool:
    """Beside dates that were read, a column may still hold the time of day."""
    if times is None:
        return True
    return not column.role and not np.nan_to_num(times % DAY_S).any()


def _encoded(cells: Sequence[str]) -> np.ndarray:
    encoded = {cell: unguarded(cell).encode() for cell in set(cells)}
    return np.array([encoded[cell] for cell in cells], dtype="S")


class TableReader(Reader):
    """Delimited text. It takes every file that no other reader has recognised."""

    keys: TableKeys

    def recognises(self, file: InputFile) -> bool:
        return True

    def read(self, file: InputFile) -> Contents:
        if not self.keys.encoding and is_binary(file.head):
            raise InputError(
                f"{file.path}: this is a binary file of a format that letkf does not know (it"
                f" begins with {file.head[:8].hex(' ')}). Give a CSV table, or add a reader."
            )
        text = decode_text(file.plain.read_bytes(), file.path, self.keys.encoding, guess=False)
        if not text.strip():
            return Contents.empty(file.sphere)
        return _Parser(file.path, text, self.keys, file.sphere).read()


def frame_contents(
    frame: "pd.DataFrame", label: Path, readers: Sequence[Reader], sphere: bool | None
) -> Contents:
    """A frame is parsed as its source's CSV would be, so that the same columns mean the same.

    `sphere` says which positions to prefer in a table that has both kinds; None without a grid.
    """
    (keys,) = (reader.keys for reader in readers if type(reader) is TableReader)
    text = frame.to_csv(index=any(frame.index.names), lineterminator="\n")
    return _Parser(label, text, keys, sphere).read()
