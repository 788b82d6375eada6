"""`impact.csv`: what each observation of one cycle did to the forecast."""

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.groups.cycle import CycleSettings
from letkf.config.groups.later import ImpactKeys
from letkf.io.observations.reading import ROWS_PER_FILE
from letkf.io.observations.writing import table_columns
from letkf.io.spreadsheet import write_csv
from letkf.observations.table import Observations
from letkf.parallel.exchange import Exchange
from letkf.products.product import Output, Product


class ImpactTable(Product):
    """Of the cycle whose forecast has just been verified, in the order of its feedback."""

    files = ("impact.csv",)
    keys: ImpactKeys
    timing: CycleSettings

    def wanted(self) -> bool:
        return bool(self.keys.impact_lead)

    def start(self) -> None:
        if self.keys.impact_lead >= self.timing.cycles:
            self.domain.warnings.add(
                "analysis.impact_lead is not below cycle.cycles, so no forecast is verified."
            )

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        domain, own = self.domain, cycle.findings.get("impact")
        if own is None:
            return
        send = Exchange(domain.comm, np.zeros(len(own["impact"]), np.int64)).forward
        rows = {name: send(column) for name, column in own.items()}
        with domain.comm.together():
            if domain.first_rank:
                with output.writing("impact.csv") as path:
                    write_csv(path, self._columns(rows, cycle.number - self.keys.impact_lead))

    def _columns(self, rows: dict[str, np.ndarray], cycle: int) -> dict[str, np.ndarray]:
        order = np.lexsort((rows["row"], rows["source"]))
        rows = {name: column[order] for name, column in rows.items()}
        measured = {name: rows.pop(name) for name in ("background_departure", "impact")}
        table = Observations.of(len(order), **rows)
        file, row = np.divmod(table.row, ROWS_PER_FILE)
        sources = np.array([source.name.encode() for source in self.domain.sources], "S")
        columns = {"cycle": np.full(len(table), cycle), "source": sources[table.source]}
        columns |= {"file": file + 1, "row": row + 1}
        about = table_columns(table, self.domain.grid.geometry.sphere)
        del about["value"], about["error_std"]
        return columns | about | measured
