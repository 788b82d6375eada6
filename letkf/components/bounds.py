"""Keeping analysed values within physical bounds."""

from typing import Self

import numpy as np
from pydantic import model_validator

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.groups.variable import NamedVariable
from letkf.solver.problem import Problem

_MOST_OUTSIDE = 0.05


class BoundKeys(NamedVariable):
    minimum: float | None = None
    """Analysed values below this are raised to it, and counted."""

    maximum: float | None = None
    """Analysed values above this are lowered to it, and counted."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError("minimum is above maximum")
        return self

    @property
    def bounded(self) -> bool:
        """Whether the variable has a bound."""
        return self.minimum is not None or self.maximum is not None


class Bounds(Component):
    """Clips each member, and counts the values that it changes as the score `clipped/<name>`."""

    variables: tuple[BoundKeys, ...]

    def wanted(self) -> bool:
        return any(keys.bounded for keys in self.variables)

    def bounds_of_variables(self) -> dict[str, tuple[float, float]]:
        return {
            keys.name: (
                -np.inf if keys.minimum is None else keys.minimum,
                np.inf if keys.maximum is None else keys.maximum,
            )
            for keys in self.variables
        }

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        if self.domain.coupling:
            for keys in (keys for keys in self.variables if keys.bounded):
                self._warn_if_the_model_ignores(keys, cycle.ensemble[keys.name][0])
        return problem

    def _warn_if_the_model_ignores(self, keys: BoundKeys, forecast: np.ndarray) -> None:
        """Clipping then pushes one way in every cycle, and no spread stands for that bias."""
        least, most = self.bounds_of_variables()[keys.name]
        outside = (forecast < least) | (forecast > most)
        own = [np.count_nonzero(outside), np.count_nonzero(~np.isnan(forecast))]
        beyond, points = self.domain.comm.sum(np.array(own))
        if beyond > _MOST_OUTSIDE * points:
            self.domain.warnings.add(
                f"The model's own forecast of {keys.name} is beyond its bounds at"
                f" {beyond / points:.0%} of the points, so clipping it in every cycle adds a bias."
                " Remove the bound from &variable, unless the model cannot start without it.",
                f"model beyond bounds {keys.name}",
            )

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        for keys in (keys for keys in self.variables if keys.bounded):
            count = 0
            for values in cycle.ensemble[keys.name]:
                clipped = values.clip(keys.minimum, keys.maximum)
                count += int(np.count_nonzero((clipped < values) | (clipped > values)))
                values[...] = clipped
            cycle.scores[f"clipped/{keys.name}"] = self.domain.comm.sum(np.array([count])).item()
