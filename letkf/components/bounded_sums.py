"""Keeping the sum over a column's levels, such as sea-ice categories, within a bound."""

from typing import Annotated, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.base import Many
from letkf.config.groups.variable import NamedVariable
from letkf.config.keys import only_with
from letkf.errors import InputError, did_you_mean
from letkf.solver.problem import Problem


class SumKeys(NamedVariable):
    maximum_sum: PositiveFloat | None = None
    """Where the sum over a column's levels or categories is above this, all are scaled down alike,
    and the column is counted. It follows `minimum` and `maximum`."""

    scaled_with: Annotated[Many[str], only_with("maximum_sum")] = ()
    """Other analysed variables, whose columns are scaled by the same factor."""

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if len({self.name, *self.scaled_with}) <= len(self.scaled_with):
            raise ValueError("scaled_with names a variable twice, or this variable itself")
        return self


class BoundedSums(Component):
    """Scales each member, and counts the columns that it changes as the score `scaled/<name>`."""

    variables: tuple[SumKeys, ...]

    def wanted(self) -> bool:
        return any(keys.maximum_sum for keys in self.variables)

    def start(self) -> None:
        analysed = {field.name: field for field in self.domain.grid.analysed}
        for keys in (keys for keys in self.variables if keys.maximum_sum):
            for name in keys.scaled_with:
                if name not in analysed:
                    hint = did_you_mean(name, analysed) or " Add it to ensemble.variables."
                    raise InputError(f"variable.scaled_with: '{name}' is not analysed.{hint}")
                if analysed[name].mesh is not analysed[keys.name].mesh:
                    raise InputError(
                        f"variable.scaled_with: {name} does not lie in the columns of {keys.name},"
                        " so it cannot have the same factors. Remove it."
                    )

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        ensemble = cycle.ensemble
        for keys in self.variables:
            if keys.maximum_sum is None:
                continue
            count = 0
            for member, values in enumerate(ensemble[keys.name]):
                columns = np.flatnonzero(_exceeding(values, keys.maximum_sum))
                factors = _factors(values[:, columns], keys.maximum_sum)
                for name in (keys.name, *keys.scaled_with):
                    ensemble[name][member][:, columns] *= factors
                count += len(columns)
            cycle.scores[f"scaled/{keys.name}"] = self.domain.comm.sum(np.array([count])).item()


def _sums(values: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    """Over the levels of (levels, columns), in their order, which NumPy's own sum does not keep."""
    total = np.zeros(values.shape[1], dtype)
    for level in values:
        total += np.where(np.isnan(level), 0, level)
    return total


def _exceeding(values: np.ndarray, bound: float) -> np.ndarray:
    """A model may add in the precision of its file, or in double."""
    in_double = _sums(values, np.float64) > bound
    return in_double | (_sums(values, values.dtype) > values.dtype.type(bound))


def _factors(values: np.ndarray, bound: float) -> np.ndarray:
    """They leave room for the rounding of the stored values, and of their sum in any order."""
    room = (len(values) + 1) * float(np.finfo(values.dtype).eps) * _sums(abs(values), np.float64)
    return bound / (_sums(values, np.float64) + room)
