"""Relaxation to the background perturbations (RTPP) and spread (RTPS)."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.keys import IdleIf, Keys, Needs
from letkf.solver.problem import Problem, Relaxation

_NO_RELAXATION = IdleIf("there is no relaxation", lambda group: not (group.rtpp or group.rtps))


class RelaxationKeys(Keys, group="inflation"):
    rtpp: float = Field(default=0.0, ge=0, le=1)
    """The weight of relaxation to the background perturbations; 0 is off."""

    rtps: float = Field(default=0.0, ge=0, le=2)
    """The weight of relaxation to the background spread; 0 is off. It follows `rtpp`."""

    relax_to_inflated: Annotated[bool, _NO_RELAXATION, Needs("inflation")] = False
    """Relax towards the background as it is after multiplicative inflation, not before."""


class RelaxationToBackground(Component):
    """The method relaxes each batch as it stores it, so no copy of the background is kept."""

    needs = frozenset({"relaxation"})
    keys: RelaxationKeys

    def wanted(self) -> bool:
        return bool(self.keys.rtpp or self.keys.rtps)

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        keys = self.keys
        return replace(problem, relaxation=Relaxation(keys.rtpp, keys.rtps, keys.relax_to_inflated))
