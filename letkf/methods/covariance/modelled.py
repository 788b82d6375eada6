"""The bases of the methods whose background errors are given by keys, on a state of any size."""

from dataclasses import replace

import numpy as np

from letkf.analysis.cycle import Cycle
from letkf.analysis.method import Method
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.grid.fields import check_analysed
from letkf.methods.covariance.background_errors import BackgroundErrors
from letkf.methods.covariance.keys import CovarianceKeys, GeostrophyKeys, StdKeys, VariableStdKeys
from letkf.methods.covariance.traits import StaticCovariance
from letkf.solver.blocks import Block
from letkf.solver.localization import check_levels_placed
from letkf.solver.problem import Problem


class GivenErrors(Method):
    """A method whose background error's standard deviations are keys."""

    std: StdKeys
    variable_stds: tuple[VariableStdKeys, ...]
    errors: BackgroundErrors

    def auxiliary_variables(self) -> list[str]:
        return [k.background_std_field for k in self.variable_stds if k.background_std_field]

    def start(self) -> None:
        self.errors = BackgroundErrors(self.domain, self.std, self.variable_stds)

    def check_modelled(self, keys: CovarianceKeys) -> None:
        """Refuse a covariance of Gaussian correlations that lacks a part."""
        if not keys.correlation_length:
            raise InputError(
                f"analysis.method = '{self.name}' needs analysis.correlation_length, or another"
                " analysis.covariance."
            )
        self.errors.check_complete()
        if keys.correlation_depth:
            check_levels_placed(self.domain.grid)


class ModelledCovariance(GivenErrors):
    """B has Gaussian correlations, perhaps in geostrophic balance, and is never held whole."""

    correlations: CovarianceKeys
    balance: GeostrophyKeys

    @property
    def has_own_vertical_scale(self) -> bool:
        return bool(self.correlations.correlation_depth)

    def start(self) -> None:
        self._check_balance()
        self.errors = BackgroundErrors(
            self.domain, self.std, self.variable_stds, self.balance.geostrophic
        )
        self.check_modelled(self.correlations)
        self.covariance = StaticCovariance(self.domain.grid, self.correlations, self.balance)

    def _check_balance(self) -> None:
        grid, names = self.domain.grid, self.balance.geostrophic
        if len(names) not in (0, 3):
            raise InputError("analysis.geostrophic takes three variables: height, u and v.")
        for name in names:
            check_analysed(grid, "analysis.geostrophic", name)
        if names and not grid.geometry.sphere:
            raise InputError("analysis.geostrophic needs a grid on the sphere.")

    def describe(self, cycle: Cycle) -> Comparison:
        comparison = self.errors.at_observations(cycle.state, cycle.comparison)
        rows, variance = (
            np.flatnonzero(comparison.table.usable),
            comparison.background.variance.copy(),
        )
        traits = self.covariance.of_departures(comparison.departures(rows))
        variance[rows] = self.covariance.variance(traits.T)
        return comparison.with_variance(variance)

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        return replace(problem, blocks=[self._with_stds(cycle, block) for block in problem.blocks])

    def _with_stds(self, cycle: Cycle, block: Block) -> Block:
        if block.observation_rows is not None:
            terms = cycle.comparison.terms.take(block.observation_rows[None])
            return replace(block, background_std=terms.background_std, height_std=terms.height_std)
        (name,) = block.names
        std, height_std = (
            self.errors.std(cycle.state, name),
            self.errors.height_std(cycle.state, name),
        )
        return replace(block, background_std=std, height_std=height_std)
