"""What automatic inflation has learned, for the next analysis."""

import math

from letkf.analysis.cycle import FinishedCycle
from letkf.config.groups.inflation import AutomaticChoice
from letkf.context.running_part import carried_arrays
from letkf.io.inflation_file import grid_mark, write_inflation
from letkf.products.product import Output, Product


class LearnedInflation(Product):
    """`inflation.file` takes the file."""

    files = ("inflation.npz",)
    keys: AutomaticChoice

    def wanted(self) -> bool:
        return self.keys.automatic

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        domain, part, time_s = self.domain, cycle.findings["inflation"], cycle.comparison.time_s
        arrays = carried_arrays([part])
        with domain.comm.together():
            if domain.first_rank:
                time = "" if math.isnan(time_s) else domain.calendar.iso(time_s)
                with output.writing("inflation.npz") as path:
                    write_inflation(path, arrays, grid_mark(domain.grid, part.groups), time)
