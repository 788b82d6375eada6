"""One analysis: from the background and its observations to the analysis, whatever the method."""

from dataclasses import dataclass, field, replace

import numpy as np

from letkf.analysis.blocks import Blocks
from letkf.analysis.choice import make_method
from letkf.analysis.dense import DenseMethod
from letkf.analysis.inflation import AdditiveInflation, adapted, first_inflation
from letkf.analysis.state_vector import StateVector
from letkf.analysis.static_errors import both_stds, describe_observations
from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.departures.keys import ObservingKeys
from letkf.departures.quality import check_quality
from letkf.errors import RunError
from letkf.io.ensembles.layout import Layout
from letkf.models.coupling import Coupling
from letkf.observations.fates import Fate
from letkf.parallel.slabs import State
from letkf.parallel.sums import exact_sums
from letkf.solver.blocks import ERROR_VARIANCE, INFLATION, Block, Diagnostic
from letkf.solver.departures import CovarianceTerms
from letkf.solver.error_correlation import ErrorCorrelations
from letkf.solver.localization import Localization, source_reaches
from letkf.solver.moments import Moments, hx_moments, member_moments
from letkf.solver.problem import Problem, Relaxation


@dataclass
class Outcome:
    """By field: the mean and variance before and after, and what the method reported per point."""

    before: dict[str, Moments]
    after: dict[str, Moments] = field(default_factory=dict)
    reported: dict[str, dict[Diagnostic, np.ndarray]] = field(default_factory=dict)
    clipped: dict[str, int] = field(default_factory=dict)
    hx: Moments = field(init=False)
    log: list[str] = field(default_factory=list)


class Assimilation:
    """`rho` is the adaptive inflation of each group of fields, by its first name."""

    def __init__(
        self, domain: Domain, layout: Layout | None = None, coupling: Coupling | None = None
    ) -> None:
        self._domain, settings = domain, domain.settings
        with domain.comm.together():
            self.method = make_method(domain)
            self._correlations = ErrorCorrelations(settings.observations)
        default = None if settings.analysis.method == "etkf" else settings.localization
        self.localization = Localization(
            domain.grid.geometry, source_reaches(default, settings.observations)
        )
        self.blocks, self.routed = Blocks(domain), 0
        self.vector = StateVector(domain, coupling) if settings.analysis.dense else None
        adaptive = self.blocks.groups if settings.inflation.adaptive else ()
        self.rho = {name: first_inflation(domain, layout, name) for name in adaptive}
        additive = settings.inflation.additive and settings.analysis.uses_ensemble
        self._additive = AdditiveInflation(domain, layout) if additive and layout else None

    def ensure_covariance(self, state: State) -> None:
        """Give a method with a full covariance its first one."""
        if self.vector and "covariance" not in self.method.memory:
            vertical = {f.name: self.blocks.vertical(f, state) for f in self._domain.grid.analysed}
            self.method.memory["covariance"] = self.vector.covariance(state, vertical)

    def judge(self, state: State, comparison: Comparison, keys: ObservingKeys) -> Comparison:
        """Give the observations their fates, by the background error that the method assumes."""
        domain = self._domain
        if self.vector:
            self.ensure_covariance(state)
            h = self.vector.jacobian(state, comparison)
            comparison = replace(
                comparison, terms=CovarianceTerms(jacobian=h, time_slot=comparison.time_slot)
            )
            # Trajectory by row, since a matrix product's bits depend on how many rows a rank has.
            covariance = self.method.memory["covariance"]
            comparison = comparison.with_variance(
                np.array([row @ covariance @ row for row in np.nan_to_num(h)])
            )
        elif not domain.settings.analysis.uses_ensemble:
            comparison = describe_observations(domain, state, comparison)
        check_quality(comparison, keys)
        if self._correlations.present:
            rows = np.flatnonzero(comparison.table.usable)
            family, index = np.zeros((2, len(comparison.table)), dtype=np.int64)
            with domain.comm.together():
                family[rows], index[rows] = self._correlations.label(comparison.table.take(rows))
            comparison = replace(
                comparison, terms=replace(comparison.terms, family=family, matrix_index=index)
            )
        return comparison

    def _moments(self, state: State) -> dict[str, Moments]:
        domain = self._domain
        with domain.clock.phase("statistics"):
            return {
                f.name: member_moments(state[f.name][: domain.members])
                for f in domain.grid.analysed
            }

    def update(self, state: State, comparison: Comparison) -> Outcome:
        """Turn the state into the analysis."""
        domain, table = self._domain, comparison.table
        outcome = Outcome(self._moments(state))
        scored = table.fate <= Fate.MONITORED.value
        # The analysis cannot be interpolated to these, so they are analysed as points themselves.
        earlier = comparison.time_slot < domain.settings.analysis.time_slots - 1
        as_points = (comparison.located.given | earlier) & scored
        with domain.clock.phase("analysis"):
            stations = self._analyse(state, comparison, as_points, outcome)
            if self._additive:
                self._additive.add(state, comparison.cycle)
            self._average_parameters(state)
            self._clip(state, outcome)
        outcome.after = self._moments(state)
        with domain.clock.phase("observe"):
            hx = comparison.located.sample(state)
            hx[earlier] = np.nan
            for block in stations:
                hx[block.observation_rows, : domain.updated] = block.values[0][:, 0].T
            outcome.hx = hx_moments(hx, domain.members)
        with domain.comm.together():
            for name, after in outcome.after.items():
                variance = after.variance
                if (
                    not np.isfinite(variance).all()
                    and (np.isfinite(outcome.before[name].variance) > np.isfinite(variance)).any()
                ):
                    raise RunError(
                        f"The analysis of {name} in cycle {comparison.cycle} is not finite: its"
                        " numbers have overflowed."
                    )
        return outcome

    def _analyse(
        self, state: State, comparison: Comparison, as_points: np.ndarray, outcome: Outcome
    ) -> list[Block]:
        domain, inflation = self._domain, self._domain.settings.inflation
        blocks = [
            self.blocks.of_state(n, state, self.rho.get(n, inflation.multiplicative))
            for n in self.blocks.groups
        ]
        departures = comparison.departures(np.flatnonzero(comparison.table.usable))
        problem = Problem(
            domain.comm,
            blocks,
            departures,
            comparison.cycle,
            self.localization,
            self._correlations,
            domain.settings.analysis.threads,
            inflation.unobserved,
            Relaxation(inflation.rtpp, inflation.rtps, inflation.relax_to_inflated),
            inflation.adaptive,
        )
        stations: list[Block] = []
        if self.vector and isinstance(self.method, DenseMethod):
            increment = self.method.increment(problem)
            for block in blocks:
                block.values[0] += self.vector.own_part(increment, block.names[0]) * (
                    1.0 if block.taper is None else block.taper
                )
                if self.method.error_variance is not None:
                    block.diagnostics[ERROR_VARIANCE] = self.vector.own_part(
                        self.method.error_variance, block.names[0]
                    )
        else:
            if not domain.settings.analysis.uses_ensemble:
                blocks = [replace(b, **both_stds(domain, state, b.names[0])) for b in blocks]  # type: ignore[arg-type]
            if domain.comm.any(bool(np.count_nonzero(as_points))):
                stations += self.blocks.of_observations(
                    comparison, as_points, self.mean_inflation()
                )
            problem = replace(problem, blocks=blocks + stations)
            self.method.analyse(problem)
        for block in blocks:
            first = block.names[0]
            if first in self.rho:
                self.rho[first] = adapted(self.rho[first], block, domain.members, inflation)
            reported = {key: array for key, array in block.diagnostics.items() if key.file}
            outcome.reported |= dict.fromkeys(
                block.names, reported | ({INFLATION: self.rho[first]} if self.rho else {})
            )
        self.routed = problem.notes.routed
        outcome.log = problem.notes.log
        for warning in problem.notes.warnings:
            domain.warnings.add(warning)
        return stations

    def mean_inflation(self) -> float:
        """The ρ in force, averaged over the points."""
        if not self.rho:
            return self._domain.settings.inflation.multiplicative
        rho = np.concatenate([array.ravel() for array in self.rho.values()])
        total, count = exact_sums(self._domain.comm, np.stack([rho, np.ones_like(rho)]))
        return float(total / count)

    def _average_parameters(self, state: State) -> None:
        """Each point has its own estimate; a member's parameter is their mean."""
        domain, model = self._domain, self._domain.settings.model
        for name, std in zip(model.estimate, model.estimate_std, strict=True) if model else ():
            assert model is not None
            values = state[name][: domain.updated, 0]
            means = exact_sums(domain.comm, values) / domain.grid.fields[name].mesh.size
            members = means[: domain.members]
            spread = members.std(ddof=1)
            floor = model.estimate_spread_floor * std
            if 0 < spread < floor:
                members += (floor / spread - 1) * (members - members.mean())
            values[...] = means[:, None]

    def _clip(self, state: State, outcome: Outcome) -> None:
        domain = self._domain
        for keys in domain.settings.variable:
            if keys.minimum is not None or keys.maximum is not None:
                count = 0
                for values in state[keys.name][: domain.updated]:
                    clipped = values.clip(keys.minimum, keys.maximum)
                    count += int(np.count_nonzero((clipped < values) | (clipped > values)))
                    values[...] = clipped
                outcome.clipped[keys.name] = int(domain.comm.sum(np.array([count]))[0])
