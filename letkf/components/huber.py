"""The Huber norm: a large departure loses weight, where the gross check keeps or drops it."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from letkf.analysis.cycle import Cycle
from letkf.analysis.whole_cycle import WholeCycleComponent
from letkf.config.keys import Honoured, IdleIf, Keys, Needs
from letkf.errors import InputError
from letkf.solver.huber import variance_alone
from letkf.solver.moments import hx_moments
from letkf.solver.problem import Problem


class HuberKeys(Keys, group="observations"):
    huber: Annotated[
        NonNegativeFloat, IdleIf("it is only monitored", lambda group: group.use == "monitor")
    ] = 0.0
    """Beyond this many `error_std` from the analysis, an observation's cost grows linearly and no
    longer as a square. 1.5 is usual, and 0 is off."""


class IterationKeys(Keys, group="analysis"):
    huber_iterations: Annotated[NonNegativeInt, Honoured("exact_transform"), Needs("huber")] = 2
    """How often those weights are corrected by an analysis at the observations, in which
    neighbours that agree support each other. With 0 each observation is judged alone."""


class HuberNorm(WholeCycleComponent):
    """Iteratively reweighted least squares, from the weights of lone observations."""

    sources: tuple[HuberKeys, ...]
    keys: IterationKeys

    def wanted(self) -> bool:
        return any(source.huber for source in self.sources)

    def start(self) -> None:
        method = self.around.method
        both = zip(self.domain.sources, self.sources, self.around.correlated, strict=True)
        for source, keys, correlated in both:
            if keys.huber and correlated and not source.monitored:
                raise InputError(
                    f"&observations '{source.name}': `huber` weighs each observation by itself, so"
                    " its errors cannot be correlated. Remove one of the two."
                )
        if not method.assumes_background_error:
            raise InputError(
                f"observations.huber does not work with analysis.method = '{method.name}', which"
                " weighs no errors. Remove it."
            )
        self._thresholds = np.array([source.huber or np.inf for source in self.sources])
        self._iterations = self.keys.huber_iterations * ("exact_transform" in method.honours)

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        comparison, departures, means = (
            cycle.comparison,
            problem.departures,
            problem.mean_inflation(),
        )
        table, nominal = comparison.table, departures.variance
        rows, threshold = np.flatnonzero(table.usable), self._thresholds[departures.source]
        usual = sum(means.values()) / len(means)
        rho = np.array([means.get(kind.variable, usual) for kind in comparison.located.kinds])
        background = (rho[comparison.located.kind] * comparison.background.variance)[rows]
        variance = variance_alone(departures.departure, nominal, background, threshold)
        wanted = table.usable & np.isfinite(self._thresholds[table.source])
        for _ in range(self._iterations):
            trial = replace(problem, departures=replace(departures, variance=variance))
            analysis = hx_moments(self.analysed_hx(cycle, trial, wanted), problem.members).mean
            residual = abs(table.value - analysis)[rows]
            variance = np.fmax(nominal, residual * np.sqrt(nominal) / threshold)
        weight = comparison.remarks["huber_weight"] = np.full(len(table), np.nan)
        weight[rows] = nominal / variance
        return replace(problem, departures=replace(departures, variance=variance))
