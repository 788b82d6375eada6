"""The bounds that a model's convention sets."""

from dataclasses import dataclass

import numpy as np

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.io.meaning.annotation import standard_name
from letkf.solver.problem import Problem
from letkf.units.conversion import Conversion, conversion


@dataclass(frozen=True)
class _Outside:
    """The points of one member's background that were out of bounds already."""

    points: tuple[np.ndarray, ...]
    values: np.ndarray


class ModelBounds(Component):
    """Clips what the analysis has changed, so that without observations nothing changes.

    A bound in &variable replaces the convention's.
    """

    def start(self) -> None:
        self._bounds: dict[str, tuple[float, float]] = {}
        self._outside: dict[str, list[_Outside]] = {}
        layout = self.domain.layout
        for name in layout.shapes if layout and layout.takes_defaults else ():
            assert layout is not None
            entry = layout.convention.entry_for(name, standard_name(layout.described[name]))[1]
            units = entry.units and layout.grid.fields[name].units
            convert = (units and conversion(entry.units, units, entry.quantity)) or Conversion()
            lowest = -np.inf if entry.minimum is None else convert(entry.minimum)
            highest = np.inf if entry.maximum is None else convert(entry.maximum)
            own = layout.keys.bounds.get(name, (-np.inf, np.inf))
            if (lowest, highest) != own == (-np.inf, np.inf):
                self._bounds[name] = lowest, highest

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        for name, (lowest, highest) in self._bounds.items():
            members = cycle.ensemble[name]
            points = [np.nonzero((member < lowest) | (member > highest)) for member in members]
            self._outside[name] = [_Outside(p, m[p]) for p, m in zip(points, members, strict=True)]
        return problem

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        for name, bounds in self._bounds.items():
            count = 0
            for member, outside in zip(cycle.ensemble[name], self._outside.pop(name), strict=True):
                clipped, analysed = member.clip(*bounds), member[outside.points]
                kept = np.where(analysed == outside.values, analysed, clipped[outside.points])
                clipped[outside.points] = kept
                count += int(np.count_nonzero((clipped < member) | (clipped > member)))
                member[...] = clipped
            cycle.scores[f"clipped/{name}"] = self.domain.comm.sum(np.array([count])).item()
