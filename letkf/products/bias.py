"""The coefficients of bias correction, for the next analysis."""

import json
import math

from letkf.analysis.cycle import FinishedCycle
from letkf.config.groups.bias import BiasKeys
from letkf.io.bias_file import bias_json
from letkf.products.product import Output, Product


class BiasCoefficients(Product):
    """`analysis.bias_file` takes the file."""

    files = ("bias.json",)
    sources: tuple[BiasKeys, ...]

    def wanted(self) -> bool:
        return any(source.bias_by for source in self.sources)

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        domain, time_s = self.domain, cycle.comparison.time_s
        with domain.comm.together():
            if domain.first_rank:
                time = None if math.isnan(time_s) else domain.calendar.iso(time_s)
                with output.writing("bias.json") as path:
                    path.write_text(json.dumps(bias_json(cycle.findings["bias"], time), indent=1))
