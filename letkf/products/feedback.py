"""The feedback file: every observation with its departures and its fate."""

from pathlib import Path
from typing import Literal

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.keys import Keys
from letkf.departures.feedback import feedback_columns, feedback_places
from letkf.io.observations.native import write_native
from letkf.io.observations.writing import csv_columns, write_columns
from letkf.io.parts import LostPartError, data_offsets, in_parts
from letkf.io.spreadsheet import ROWS_AT_A_TIME, csv_lines, csv_rows
from letkf.observations.table import distinct_rows
from letkf.parallel.first_rank import on_first_rank
from letkf.products.product import Output, Product

MOST_ROWS_AS_CSV = 200_000


def units_found(columns: dict[str, np.ndarray]) -> dict[bytes, set[bytes]]:
    """Of each variable's rows."""
    return {
        name: {units for units, _ in distinct_rows(columns["units"][rows])}
        for name, rows in distinct_rows(columns["variable"])
    }


def units_by_variable(parts: list[dict[bytes, set[bytes]]]) -> dict[str, str]:
    """The units of the variables whose rows all have the same."""
    found: dict[bytes, set[bytes]] = {}
    for name, units in (pair for part in parts for pair in part.items()):
        found.setdefault(name, set()).update(units)
    return {
        name.decode("utf-8", "replace"): min(units).decode()
        for name, units in sorted(found.items())
        if len(units) == 1 and min(units)
    }


def _without_units(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """NetCDF has a place for each variable's."""
    return {name: column for name, column in columns.items() if name != "units"}


class FeedbackKeys(Keys, group="cycle"):
    feedback: Literal["auto", "csv", "netcdf", "none"] = "auto"
    """The format of the feedback file. `auto` is CSV up to 200,000 observations."""


class Feedback(Product):
    """As CSV or NetCDF. One that an earlier cycle left in the other format is removed."""

    files = ("feedback.csv", "feedback.nc")
    keys: FeedbackKeys

    def wanted(self) -> bool:
        return self.keys.feedback != "none"

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        comm, choice = self.domain.comm, self.keys.feedback
        count = int(comm.sum(np.array([len(cycle.comparison.table)]))[0])
        netcdf = choice == "netcdf" or (choice == "auto" and count > MOST_ROWS_AS_CSV)
        with on_first_rank(
            comm, output.writing("feedback.nc" if netcdf else "feedback.csv")
        ) as draft:
            alone = comm.size == 1 or count <= ROWS_AT_A_TIME
            try:
                if not alone:
                    self._in_parts(cycle, output, comm.broadcast(draft.value), netcdf)
            except LostPartError as error:
                self.domain.warnings.add(str(error))
                alone = True
            if alone:
                columns = cycle.feedback_columns()
                with draft.step() as path:
                    if path and netcdf:
                        units = units_by_variable([units_found(columns)])
                        write_native(path, _without_units(columns), units)
                    elif path:
                        write_columns(path, columns, None, netcdf=False, guard_numbers=True)
        with comm.together():
            if comm.rank == 0:
                output.folder.discard("feedback.csv" if netcdf else "feedback.nc")

    def _in_parts(self, cycle: FinishedCycle, output: Output, path: Path, netcdf: bool) -> None:
        comm, offsets = self.domain.comm, dict[str, int]()
        place, count = feedback_places(comm, cycle.comparison.table)
        takers = place // ROWS_AT_A_TIME * comm.size // -(-count // ROWS_AT_A_TIME)
        columns = feedback_columns(cycle.comparison, cycle.analysis_hx, takers)
        if netcdf:
            units, columns = (
                units_by_variable(comm.gather(units_found(columns))),
                _without_units(columns),
            )
        else:
            columns = csv_columns(columns, None)
        with comm.together():
            if comm.rank == 0 and netcdf:
                write_native(path, columns, units, room_for=count)
                offsets = data_offsets(path, columns)
            elif comm.rank == 0:
                offsets = {"rows": path.write_bytes(csv_lines([columns]))}
        if not netcdf:
            columns = {"rows": np.frombuffer(b"".join(csv_rows(columns)), np.uint8)}
        offsets = comm.broadcast(offsets)
        with comm.together():
            output.folder.wait_for([path])
        with in_parts(comm, path) as parts:
            for name, column in columns.items():
                parts.write(offsets[name], column)
