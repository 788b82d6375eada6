"""The files of a run's scores."""

from typing import Any

import numpy as np

from letkf.io.spreadsheet import write_csv
from letkf.products.product import Output, Product
from letkf.products.progress import Progress
from letkf.products.scoring import BAND_EDGES


class Scores(Product):
    """`summary.json` comes last, so the rest is there when it says that the run is finished."""

    files = ("statistics.json", "history.csv", "summary.json")

    def summarise(self, progress: Progress, output: Output) -> None:
        with self.domain.comm.together():
            if self.domain.comm.rank == 0:
                self._write(progress, output)

    def _write(self, progress: Progress, output: Output) -> None:
        grid, statistics = self.domain.grid, progress.statistics
        about: dict[str, Any] = {
            "summary": progress.summary,
            "cycles": progress.cycles,
            "units": {field.name: field.units for field in grid.analysed},
            "vertical": grid.vertical,
            "band_edges": BAND_EDGES[grid.vertical].tolist() if grid.vertical else [],
            "seconds_by_rank": progress.seconds_by_rank,
            "uses_members": progress.uses_members,
        }
        if not progress.assumes_background_error:
            about["assumes_background_error"] = False
        output.folder.write_json("statistics.json", statistics.as_json() | about, indent=None)
        series = {name: np.array(values) for name, values in sorted(statistics.series.items())}
        first = {"cycle": np.arange(statistics.cycles_done) + 1, "time": series.pop("time")}
        with output.writing("history.csv") as path:
            write_csv(path, first | series)
        output.folder.write_json("summary.json", progress.summary)
