"""Estimating a model's parameters along with its state."""

from typing import Annotated

from pydantic import Field

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.groups.model import EstimatedParameters
from letkf.config.keys import only_with
from letkf.parallel.sums import exact_sums
from letkf.solver.problem import Problem


class ParameterKeys(EstimatedParameters):
    estimate_spread_floor: Annotated[float, only_with("estimate")] = Field(default=0.1, ge=0)
    """The share of `estimate_std` below which a parameter's spread is not allowed to fall."""


class ParameterEstimation(Component):
    """A parameter is analysed as a field, so each point has its own estimate. A member's value
    is their mean, and the members' spread is kept above a floor."""

    needs = frozenset({"ensemble"})
    keys: ParameterKeys

    def wanted(self) -> bool:
        return bool(self.keys.estimate)

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        domain, keys = self.domain, self.keys
        for name, std in zip(keys.estimate, keys.estimate_std, strict=True):
            values = cycle.ensemble[name].squeeze(axis=1)
            means = exact_sums(domain.comm, values) / domain.grid.fields[name].mesh.size
            members = means[: domain.members]
            spread, floor = members.std(ddof=1), keys.estimate_spread_floor * std
            if 0 < spread < floor:
                members += (floor / spread - 1) * (members - members.mean())
            values[...] = means[:, None]
