"""Inflation with nothing to tune: one factor for the model's error, and one for sampling error.

Before the analysis, β is what the departures say that the ensemble lacks. With d a departure, r its
error variance and v the background variance ÷ r, the likelihood of β has the score and information

    Σ u (d²/r − 1 − β v)   and   Σ u v,   u = v / 2(1 + β v)².

A scalar Kalman filter follows β for the whole domain, and another at each point from the
observations in its reach. A point takes their mean, weighted by what each knows.

After the analysis, the variance that chance correlations have removed is given back. It is
dfs / (m − 1) of a variable that the observations tell nothing about.
"""

import numpy as np

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.groups.inflation import AutomaticChoice, EarlierInflation, InflationFactor
from letkf.context.running_part import restore_carried
from letkf.io.inflation_file import grid_mark, read_inflation
from letkf.kernels.neighbours import weighted_sums
from letkf.parallel.sums import exact_sums
from letkf.records import changed
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import DFS, Block, Diagnostic
from letkf.solver.localization import only_sources
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem
from letkf.solver.routing import Route, extents_of

APPLIED = Diagnostic("inflation", "automatic inflation of the covariance, before and after")

# Standard deviations of β: at the start, of its change in a cycle, and between regions.
_FIRST_STD, _DRIFT_STD, _REGIONAL_STD = 0.5, 0.01, 0.15
_EARLY_CYCLES = 10  # the first estimates are of a spin-up, so cycle n forgets 1 / (n + this)
_LEAST_ESTIMATE, _MOST = 0.8, 10.0
_MOST_SQUARED_DEPARTURE = 25  # in expected ones, so that a wild value counts for little
_RESTORED_SHARE = 0.8  # all of it is too much for the variables that are observed
# Where observations are weak beside the background, their departures do not show an error that
# outgrows the spread until late. So a small loss is made up for more than once.
_LEAST_BY_ROOT = 0.15
_CEILING_IN_VARIANCES = 4


def _remembered(information: np.ndarray, cycle: int) -> np.ndarray:
    """What is still known of β a cycle later, as 1 / variance."""
    return information / (1 + _DRIFT_STD**2 * information) * (1 - 1 / (cycle + _EARLY_CYCLES))


class AutomaticInflation(Component):
    """Carries β and its information for the domain, and as (2, levels, columns) for each block."""

    needs = frozenset({"ensemble", "point_inflation", "exact_transform"})
    keys: AutomaticChoice
    first: InflationFactor
    earlier: EarlierInflation

    def wanted(self) -> bool:
        return self.keys.automatic

    def start(self) -> None:
        self.carried["estimate"] = self.first.multiplicative
        self.carried["information"] = _FIRST_STD**-2
        self.carried["cycles"] = 0
        domain, path, arrays, self._file_time = (
            self.domain,
            self.earlier.file,
            dict[str, np.ndarray](),
            "",
        )
        for name, *_ in self.groups:
            self.carried_fields[name] = np.zeros((2, *domain.shape(name)))
        if path:
            with domain.comm.together():
                if domain.first_rank:
                    arrays, self._file_time = read_inflation(
                        path, grid_mark(domain.grid, self.groups)
                    )
            restore_carried(domain, [self], arrays)

    def _check_the_start(self, cycle: Cycle) -> None:
        domain, time_s = self.domain, cycle.comparison.time_s
        if domain.layout and domain.layout.from_earlier_run and not self.earlier.file:
            domain.warnings.add(
                "The files are an earlier run's analysis, but automatic inflation starts anew. Give"
                " that run's inflation.npz as inflation.file."
            )
        if not np.isnan(time_s) and self._file_time >= domain.calendar.iso(time_s):
            domain.warnings.add(
                f"inflation.file is from {self._file_time}, which is not before this analysis. Give"
                " the inflation.npz of the previous one."
            )

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        domain, departures, comparison = self.domain, problem.departures, cycle.comparison
        if cycle.number == 1:
            self._check_the_start(cycle)
        self.carried["cycles"] += 1
        beta = max(self.carried["estimate"], 1.0)
        v = comparison.background.variance[comparison.table.usable] / departures.variance
        squared = departures.departure**2 / departures.variance
        squared = np.minimum(squared, _MOST_SQUARED_DEPARTURE * (1 + beta * v))
        u = v / (2 * (1 + beta * v) ** 2)
        terms = np.stack([u * (squared - 1), u * v, np.ones(len(v))])
        excess, information = exact_sums(domain.comm, terms[:2] * departures.taper)
        known = _remembered(self.carried["information"], self.carried["cycles"])
        estimate = (known * self.carried["estimate"] + excess) / (known + information)
        self.carried["estimate"] = np.clip(estimate, _LEAST_ESTIMATE, _MOST)
        self.carried["information"] = known + information
        grid_blocks = [block for block in problem.blocks if block.on_grid]
        route = Route(
            domain.comm,
            changed(departures, deviations=np.ascontiguousarray(terms.T), further=None),
            problem.localization,
            extents_of(grid_blocks) if domain.comm.size > 1 else [],
        )
        self._variances = {
            name: member_moments(members[: domain.members], domain.empty).variance
            for name, members in cycle.ensemble.items()
        }
        self._betas = {b.names: self._beta(b, route, problem) for b in grid_blocks}
        return problem.inflated(
            lambda b: self._betas[b.names] if b.on_grid else max(self.carried["estimate"], 1)
        )

    def _beta(self, block: Block, route: Route, problem: Problem) -> np.ndarray:
        """The factor (levels, columns) for this analysis. It fades to 1 away from observations."""
        sums, index = np.zeros((3, *block.shape)), only_sources(route.index, block.sources)

        def add_up(batch: Batch) -> None:
            points = (batch.positions, batch.vertical, batch.inflation)
            found = weighted_sums(index, route.departures.deviations, *points)
            sums[..., batch.columns] = found[..., : batch.count]

        for_each_batch(block, add_up, problem.threads)
        excess, added, weight = sums
        estimate, information = self.carried_fields[block.names[0]]
        known = _remembered(information, self.carried["cycles"])
        information[...] = known + added
        np.divide(known * estimate + excess, information, out=estimate, where=added > 1e-300)
        prior = _REGIONAL_STD**-2
        beta = (information * estimate + prior * self.carried["estimate"]) / (information + prior)
        return 1 + (beta.clip(1, _MOST) - 1) * weight.clip(max=1)

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        m, totals = self.domain.members, np.zeros(2)
        size = m + (problem.further.count if problem.further else 0)
        # Relaxation gives variance back too, and both together would give more than was taken.
        relaxed = problem.relaxation.rtps or problem.relaxation.rtpp
        for block in problem.blocks:
            lost = np.zeros(block.shape) if relaxed else block.diagnostics[DFS].clip(0) / (size - 1)
            restoring = 1 + np.maximum(_RESTORED_SHARE * lost, _LEAST_BY_ROOT * np.sqrt(lost))
            if block.taper is not None:
                restoring = 1 + block.taper * (restoring - 1)
            for name, values in zip(block.names, block.values, strict=False):
                ceiling = self._ceiling(name) if block.on_grid else np.inf
                _inflate(values[:m], restoring, ceiling)
            if block.on_grid:
                applied = block.diagnostics[APPLIED] = self._betas[block.names] * restoring
                active = np.broadcast_to(block.active, block.shape)
                totals += exact_sums(self.domain.comm, np.stack([applied, active])[:, active])
        cycle.scores["inflation"] = totals[0] / totals[1]
        cycle.findings["inflation"] = self
        del self._variances, self._betas

    def _ceiling(self, name: str) -> np.ndarray:
        """No analysis variance may pass both its background's and a multiple of the level's first.

        Else a variable that neither the model nor the observations restrain would grow for ever.
        """
        variance, key = self._variances[name], f"ceiling{list(self.domain.grid.fields).index(name)}"
        if key not in self.carried:
            terms = np.vstack([variance, variance == variance])
            total, count = np.split(exact_sums(self.domain.comm, terms), 2)
            self.carried[key] = _CEILING_IN_VARIANCES * total / count.clip(min=1)
        return np.maximum(variance, self.carried[key][:, None])


def _inflate(members: np.ndarray, factor: np.ndarray, ceiling: np.ndarray | float) -> None:
    """Multiply the variance of (members, levels, columns), up to a ceiling."""
    moments = member_moments(members)
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.sqrt(np.fmin(factor, ceiling / moments.variance)) - 1
    growth, mean = np.where(moments.variance > 0, growth, 0), np.nan_to_num(moments.mean)
    for member in members:
        member += growth * (member - mean)
