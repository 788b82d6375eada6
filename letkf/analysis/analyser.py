"""One analysis: from the background and its observations to the analysis, whatever the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from letkf.analysis.blocks import Blocks
from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle, FinishedCycle
from letkf.analysis.keys import AnalysisKeys
from letkf.analysis.method import Method
from letkf.analysis.reach_checks import (
    warn_if_none_is_in_reach,
    warn_of_profiles_on_a_surface,
    warn_of_unlocalized,
)
from letkf.analysis.whole_cycle import Surroundings, WholeCycleComponent
from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.errors import InputError, RunError
from letkf.forecast.ensemble import Ensemble, Window
from letkf.observations.fates import Fate
from letkf.observations.screening import screen_numbers
from letkf.parallel.slabs import State
from letkf.records import changed
from letkf.solver.blocks import Block, Diagnostic
from letkf.solver.error_correlation import ErrorCorrelations
from letkf.solver.localization import Localization, source_reaches
from letkf.solver.moments import Moments, member_moments
from letkf.solver.problem import Problem

_CHECKED_EVERY = 50  # cycles, for the checks that communicate


class Analyser:
    """Calls the method and the components around it, in the order of `parts`."""

    def __init__(
        self, domain: Domain, keys: AnalysisKeys, method: Method, components: Sequence[Component]
    ) -> None:
        self._domain, self._keys = domain, keys
        self.method, self.parts = method, [method, *components]
        self.blocks = Blocks(domain, keys, shared=method.samples_covariance)
        scales = keys.localization if "localization" in method.honours else None
        self.localization = Localization(domain.grid.geometry, source_reaches(scales, keys.sources))
        self._has_vertical_scale = [
            bool(domain.grid.vertical and (reach.vertical or method.has_own_vertical_scale))
            and not source.monitored
            for reach, source in zip(self.localization.reaches, domain.sources, strict=True)
        ]
        with domain.comm.together():
            self.correlations = ErrorCorrelations(keys.sources)
        self._with_hook = {
            hook: [
                part
                for part in self.parts
                if getattr(type(part), hook) is not getattr(Component, hook)
            ]
            for hook in ("after_hx", "before_analysis", "after_analysis")
        }
        self.routed = 0
        """How many observations the last analysis brought to this rank."""
        self._whole_cycle = [part for part in components if isinstance(part, WholeCycleComponent)]
        for whole in self._whole_cycle:
            whole.around = Surroundings(
                method,
                components,
                self.blocks,
                self.localization.reaches,
                self.correlations.by_source,
                keys.time_slots,
            )
        for part in self.parts:
            part.groups = self.blocks.groups
            part.attach(domain)

    def before_forecast(self, ensemble: Ensemble, window: Window) -> None:
        """For the parts that run the model themselves."""
        self.method.before_forecast(ensemble, window)
        for part in self._whole_cycle:
            part.before_forecast(ensemble, window)

    def after_hx(self, cycle: Cycle) -> Cycle:
        """Components may correct the observations; then the method gives their background error."""
        if self._with_hook["after_hx"]:
            table = cycle.comparison.table
            table.error_std = table.error_std.copy()  # a steady network shares it between cycles
            for part in self._with_hook["after_hx"]:
                part.call("after_hx", changed(cycle, changeable="observations"))
            screen_numbers(table)
            cycle = cycle.with_comparison(cycle.comparison.summarised())
        cycle = cycle.with_comparison(self.method.describe(cycle))
        for whole in self._whole_cycle:
            cycle = cycle.with_comparison(whole.describe(cycle))
        return cycle

    def with_error_families(self, comparison: Comparison) -> Comparison:
        """Say, of the observations that have passed the checks, whose errors are correlated."""
        if not self.correlations.present:
            return comparison
        rows = np.flatnonzero(comparison.table.usable)
        family, index = np.zeros((2, len(comparison.table)), dtype=np.int64)
        vertical = comparison.vertical
        family[rows], index[rows] = self.correlations.label(
            self._domain.comm,
            comparison.table.take(rows),
            vertical.level[rows],
            vertical.position[rows],
        )
        return replace(
            comparison, terms=replace(comparison.terms, family=family, matrix_index=index)
        )

    def analyse(self, cycle: Cycle) -> FinishedCycle:
        """Turn the cycle's state into the analysis, in place."""
        domain, comparison = self._domain, cycle.comparison
        background = self._moments(cycle.state)
        earlier = comparison.time_slot < self._keys.time_slots - 1
        with domain.clock.phase("analysis"):
            problem = self._problem(cycle, earlier)
            for part in self._with_hook["before_analysis"]:
                problem = part.call("before_analysis", cycle, problem)
                if not isinstance(problem, Problem):
                    raise RunError(f"`before_analysis` of {part.name} must return the problem.")
            if "point_inflation" not in self.method.honours:
                self._check_inflation(problem.blocks)
            self.method.call("analyse", problem)
            for part in self._with_hook["after_analysis"]:
                part.call("after_analysis", changed(cycle, changeable="ensemble"), problem)
        self.routed = problem.notes.routed
        self.warn_of_the_vertical(comparison, problem.blocks)
        if cycle.number % _CHECKED_EVERY == 1:
            warn_if_none_is_in_reach(domain, problem.blocks, len(problem.departures))
        for warning in problem.notes.warnings:
            domain.warnings.add(warning)
        analysis = self._moments(cycle.state)
        with domain.clock.phase("observe"):
            observed = comparison.located.moments(cycle.state)
            observed[:, earlier] = np.nan
            diagnostics: dict[str, dict[Diagnostic, np.ndarray]] = {}
            for block in problem.blocks:
                if block.on_grid:
                    written = {
                        which: array for which, array in block.diagnostics.items() if which.file
                    }
                    diagnostics |= dict.fromkeys(block.names, written)
                else:
                    (values,) = block.values
                    own = member_moments(values[: domain.members, 0])
                    observed[:, block.observation_rows] = own.mean, own.variance
        finished = FinishedCycle(
            cycle.state,
            comparison,
            cycle.scores,
            background,
            analysis,
            diagnostics,
            Moments(*observed),
            problem.notes.log,
            problem.mean_inflation(),
            findings=cycle.findings,
        )
        self._check_finite(finished)
        for whole in self._whole_cycle:
            with domain.clock.phase("analysis"):
                whole.after_cycle(finished, problem)
        return finished

    def warn_of_the_vertical(self, comparison: Comparison, blocks: Sequence[Block]) -> None:
        """Of observations and variables that have no place in the column."""
        if any(self._has_vertical_scale):
            warn_of_unlocalized(comparison, blocks, self._has_vertical_scale)
        if comparison.cycle % _CHECKED_EVERY == 1:
            warn_of_profiles_on_a_surface(comparison)

    def _moments(self, state: State) -> dict[str, Moments]:
        domain = self._domain
        with domain.clock.phase("statistics"):
            return {
                f.name: member_moments(state[f.name][: domain.members], domain.empty)
                for f in domain.grid.analysed
            }

    def _problem(self, cycle: Cycle, earlier: np.ndarray) -> Problem:
        """`earlier` (n,) marks the observations that belong to time slots before the last."""
        comm, comparison = self._domain.comm, cycle.comparison
        blocks = self.blocks.of_state(cycle.state)
        # The analysis cannot be interpolated to these, so they are analysed as points themselves.
        as_points = comparison.located.given | earlier
        if np.count_nonzero(as_points):
            as_points &= comparison.table.fate <= Fate.MONITORED.value
        if self.method.analyses_observations and comm.any(bool(np.count_nonzero(as_points))):
            blocks += self.blocks.of_observations(comparison, as_points)
        return self.problem_on(cycle, blocks)

    def problem_on(self, cycle: Cycle, blocks: list[Block]) -> Problem:
        """The analysis of some blocks by a cycle's observations, before any part has its say."""
        comparison = cycle.comparison
        departures = comparison.departures(np.flatnonzero(comparison.table.usable))
        return Problem(
            self._domain.comm,
            blocks,
            departures,
            cycle.number,
            self.localization,
            self.correlations,
            self._keys.threads,
            comparison.occasion,
            scratch=self._domain.scratch,
        )

    def _check_inflation(self, blocks: Sequence[Block]) -> None:
        """A component may have inflated in a way that it did not declare in `needs`."""
        honours = self.method.honours
        factors = {factor for block in blocks for factor in block.inflation.ravel().tolist()}
        for feature, used in (
            ("point_inflation", any(block.inflation.shape[1] != 1 for block in blocks)),
            ("variable_inflation", len(factors) > 1),
            ("inflation", factors != {1.0}),
        ):
            if used and feature not in honours:
                raise InputError(
                    f"A component inflates in a way that needs '{feature}', which analysis.method ="
                    f" '{self.method.name}' does not honour. Remove it, or use 'letkf'."
                )

    def _check_finite(self, cycle: FinishedCycle) -> None:
        with self._domain.comm.together():
            for name, after in cycle.analysis.items():
                finite = np.isfinite(after.variance)
                if (
                    np.count_nonzero(finite) < finite.size
                    and (np.isfinite(cycle.background[name].variance) > finite).any()
                ):
                    raise RunError(
                        f"The analysis of {name} in cycle {cycle.number} is not finite: its"
                        " numbers have overflowed, or a part of your own has made NaN."
                    )
