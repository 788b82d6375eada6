"""One feedback table and one time series of analyses for a whole run.

Each cycle leaves a piece, and the end of a job joins them. So a job that is killed loses none, and
one that goes on from an older checkpoint only replaces some.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.base import Many
from letkf.config.groups.cycle import CycleSettings
from letkf.config.groups.later import SmootherKeys
from letkf.config.keys import Keys, Needs, only_with
from letkf.forecast.field_files import FieldFiles, OutputField
from letkf.grid.fields import check_analysed
from letkf.io.series import PIECES, JoinedTable, join_fields, piece_name, write_table_piece
from letkf.parallel.exchange import Exchange
from letkf.parallel.first_rank import on_first_rank
from letkf.products.feedback import MOST_ROWS_AS_CSV, FeedbackKeys, units_by_variable, units_found
from letkf.products.fields import output_fields
from letkf.products.product import Output, Product
from letkf.products.progress import Progress
from letkf.products.smoothed import smoothed_fields


class SeriesKeys(Keys, group="cycle"):
    series: Annotated[bool, Needs("model")] = False
    """Whether to keep the feedback and the analyses of all cycles, each as one file in
    `series/`."""

    series_variables: Annotated[Many[str], only_with("series"), Needs("model")] = ()
    """The variables whose analyses are kept there. Absent: all that are analysed."""


class _Series(Product):
    every_cycle = True
    keys: SeriesKeys

    def summarise(self, progress: Progress, output: Output) -> None:
        self._cycles_done = progress.statistics.cycles_done

    def _pieces(self, output: Output, pattern: str) -> list[Path]:
        """In order. A job that was killed may have left some of later cycles."""
        paths = (piece_name(pattern, number + 1) for number in range(self._cycles_done))
        return [path for name in paths if (path := output.folder.path / name).exists()]


class FeedbackSeries(_Series):
    """The columns of the feedback, after `cycle` and `analysis_time`."""

    files = ("series/feedback.csv", "series/feedback.nc", f"{PIECES}/feedback-*.npz")
    observations: FeedbackKeys

    def wanted(self) -> bool:
        return self.keys.series and self.observations.feedback != "none"

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        if not self.domain.coupling:
            return
        comm, table, columns = self.domain.comm, cycle.comparison.table, cycle.feedback_columns()
        send = Exchange(comm, np.zeros(len(table), np.int64)).forward
        late = send(cycle.comparison.after_the_run)[
            np.lexsort((send(table.row), send(table.source)))
        ]
        with comm.together():
            if self.domain.first_rank:
                first = {"cycle": cycle.number, "analysis_time": cycle.time_s}
                columns = {name: np.full(len(late), one) for name, one in first.items()} | columns
                with output.writing(piece_name("feedback-*.npz", cycle.number)) as path:
                    write_table_piece(path, columns, late)

    def finish(self, output: Output) -> None:
        with self.domain.comm.together():
            if self.domain.first_rank and (pieces := self._pieces(output, "feedback-*.npz")):
                table, choice = JoinedTable(pieces), self.observations.feedback
                netcdf = choice == "netcdf" or (choice == "auto" and table.count > MOST_ROWS_AS_CSV)
                with output.writing(self.files[netcdf]) as path:
                    if netcdf:
                        units = units_by_variable([units_found(part) for part in table.parts()])
                        table.write_netcdf(path, units)
                    else:
                        table.write_csv(path)
                output.folder.discard(self.files[not netcdf])


class FieldSeries(_Series):
    """The mean, spread and increment of each analysis, and what a smoother has made of it."""

    files = ("series/analysis.nc", "series/smoothed.nc", f"{PIECES}/*.nc")
    timing: CycleSettings
    smoother: SmootherKeys

    def wanted(self) -> bool:
        return self.keys.series

    def start(self) -> None:
        for name in self.keys.series_variables:
            check_analysed(self.domain.grid, "cycle.series_variables", name)
        self._unfinished: list[Callable[[Output], None]] = []

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        if not self.domain.coupling:
            return
        number, time_s = cycle.number, cycle.comparison.time_s
        self._write_piece("analysis", number, time_s, partial(self._analysis, cycle), output)
        if self.smoother.smoother_lag:
            newest = {name: array.copy() for name, array in cycle.ensemble.items()}
            by_lag = {
                lag: partial(
                    self._write_piece,
                    "smoothed",
                    number - lag,
                    time_s - lag * self.timing.window,
                    partial(smoothed_fields, self.domain, state),
                )
                for lag, state in {0: newest, **cycle.findings["smoothed"]}.items()
            }
            if finished := by_lag.pop(self.smoother.smoother_lag, None):
                finished(output)
            self._unfinished = list(by_lag.values())
            if number == self.timing.cycles:  # no cycle would remake them after its checkpoint
                self._write_unfinished(output)

    def _write_unfinished(self, output: Output) -> None:
        while self._unfinished:
            self._unfinished.pop()(output)

    def _analysis(self, cycle: FinishedCycle) -> Iterator[OutputField]:
        assert self.domain.layout is not None
        for name in self.domain.layout.shapes:
            for file, suffix in {
                "mean": "",
                "spread": "_spread",
                "increment": "_increment",
            }.items():
                for field in output_fields(self.domain, cycle, name, file):
                    yield replace(field, name=name + suffix)

    def _write_piece(
        self,
        series: str,
        cycle: int,
        time_s: float,
        fields: Callable[[], Iterable[OutputField]],
        output: Output,
    ) -> None:
        comm, kept = self.domain.comm, self.keys.series_variables
        with on_first_rank(comm, output.writing(piece_name(f"{series}-*.nc", cycle))) as draft:
            FieldFiles(self.domain, time_s, output.folder.delay_s).write(
                comm.broadcast(draft.value),
                f"The {series} ensemble of each cycle",
                lambda: (field for field in fields() if field.like in kept or not kept),
            )

    def finish(self, output: Output) -> None:
        self._write_unfinished(output)
        with self.domain.comm.together():
            for series in ("analysis", "smoothed") if self.domain.first_rank else ():
                if pieces := self._pieces(output, f"{series}-*.nc"):
                    with output.writing(f"series/{series}.nc") as path:
                        join_fields(path, pieces, self.domain.calendar)
