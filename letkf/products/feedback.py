"""The feedback file: every observation with its departures and its fate."""

from typing import Literal

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.keys import Keys
from letkf.io.observations.writing import write_columns
from letkf.observations.table import distinct_rows
from letkf.products.product import Output, Product

_MOST_ROWS_AS_CSV = 200_000


def _by_variable(variable: np.ndarray, units: np.ndarray) -> dict[str, str]:
    """Of the variables whose rows all have the same."""
    return {
        name.decode("utf-8", "replace"): own.decode()
        for name, rows in distinct_rows(variable)
        if (own := units[rows.argmax()]) and not (rows & (units != own)).any()
    }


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
        columns, choice = cycle.feedback_columns(), self.keys.feedback
        if self.domain.comm.rank == 0:
            large = len(columns["fate"]) > _MOST_ROWS_AS_CSV
            netcdf = choice == "netcdf" or (choice == "auto" and large)
            units = None
            if netcdf:  # which has a place for each variable's
                columns = dict(columns)
                units = _by_variable(columns["variable"], columns.pop("units"))
            with output.writing("feedback.nc" if netcdf else "feedback.csv") as path:
                write_columns(path, columns, units, netcdf, guard_numbers=True)
            output.folder.discard("feedback.csv" if netcdf else "feedback.nc")
