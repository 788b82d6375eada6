"""`report.html`, and the small maps of the newest analysis that it shows."""

from letkf.analysis.cycle import FinishedCycle
from letkf.config.keys import Keys
from letkf.diagnostics.maps import MOST_FIELDS, Maps
from letkf.io.output_folder import PRIVATE
from letkf.products.feedback import FeedbackKeys
from letkf.products.fields import output_fields
from letkf.products.product import Output, Product

_MAPS = f"{PRIVATE}/maps.npz"


class ReportKeys(Keys, group="cycle"):
    report: bool = True
    """Whether to write `report.html`."""


class Report(Product):
    """A report that cannot be made is a warning: the run itself has succeeded."""

    files = ("report.html", _MAPS)
    keys: ReportKeys
    observations: FeedbackKeys

    def wanted(self) -> bool:
        return self.keys.report

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        domain, maps = self.domain, Maps(self.domain.grid, self.domain.locators)
        assert domain.layout is not None
        for name in list(domain.layout.shapes)[:MOST_FIELDS]:
            for part in output_fields(domain, cycle, name):
                if maps.shows(part.file, part.name, part.like):
                    whole = domain.gather(part.like, part.values)
                    if whole is not None:
                        maps.add_field(part.file, part.name, part.like, whole)
        columns = None if self.observations.feedback == "none" else cycle.feedback_columns()
        if domain.comm.rank == 0:
            if columns:
                maps.add_observations(columns)
            with output.writing(_MAPS) as path:
                maps.save(path)

    def finish(self, output: Output) -> None:
        if self.domain.comm.rank == 0:
            try:
                from letkf.diagnostics.report import write_report

                write_report(output.folder.path)
            except Exception as error:
                self.domain.warnings.add(f"report.html could not be made: {error!r}.")
