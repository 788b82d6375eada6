"""Leaving alone the layers and categories that only some members have."""

import numpy as np

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.solver.problem import Problem


class PartialLayers(Component):
    """Hides such points from the analysis, and counts them as the score `left/<name>`."""

    def start(self) -> None:
        self._hidden: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._declared = {field.name for field in self.domain.grid.analysed if field.partial}

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        domain = self.domain
        for name in (
            sorted(self._declared | domain.partial) if self._declared or domain.partial else ()
        ):
            if name in domain.grid.fields and domain.grid.fields[name].analysed:
                members = cycle.state[name][: domain.updated]
                lacking = sum(np.isnan(member).astype(np.int32) for member in members)
                partly = (lacking > 0) & (lacking < len(members))
                self._hidden[name] = np.asarray(partly), members[:, partly]
                members[:, partly] = np.nan
                cycle.scores[f"left/{name}"] = domain.comm.sum(np.array([np.sum(partly)])).item()
        return problem

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        while self._hidden:
            name, (partly, values) = self._hidden.popitem()
            cycle.ensemble[name][:, partly] = values
