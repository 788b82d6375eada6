"""Ensemble forecast sensitivity to observations (Kalnay and others 2012).

Let e₀ and e₁ be the errors of the forecasts from an analysis and from its background, and C the
weights of the norm. The observations have changed the squared error by

    e₀ᵀ C e₀ − e₁ᵀ C e₁ ≈ Σ_i  d_i / ((m − 1) r_i) · Σ_j w_ij  Y_i · X_jᵀ C_j (e₀ + e₁)_j,

with Y the analysis perturbations of H(x), X their forecast, and w the localization's weight between
observation i and point j. X is the forecast of the background perturbations, times the analysis's
transform. So neither holds the relaxation or any inflation after the analysis, which are no part
of the gain.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from letkf.analysis.cycle import Cycle, FinishedCycle
from letkf.analysis.further_states import FurtherStates
from letkf.analysis.whole_cycle import WholeCycleComponent
from letkf.config.groups.later import ImpactKeys
from letkf.config.groups.variable import NamedVariable
from letkf.config.keys import Keys, Needs
from letkf.errors import InputError
from letkf.forecast.cycled import ModelEnsemble
from letkf.forecast.ensemble import Ensemble, Window
from letkf.parallel.sums import exact_group_sums, exact_sums
from letkf.solver.moments import hx_moments, member_moments
from letkf.solver.problem import Problem
from letkf.solver.sums_at_observations import sums_at_observations

_LABELS = (
    "source",
    "row",
    "variable",
    "station",
    "channel",
    "x",
    "y",
    "pressure",
    "height",
    "time",
)
_FROM_ANALYSIS, _FROM_BACKGROUND = -2, -1


class WeightKeys(NamedVariable):
    impact_weight: Annotated[NonNegativeFloat | None, Needs("impact")] = None
    """The factor on this variable's mean squared error in the norm of `analysis.impact_lead`. If
    any variable has one, only those count. Otherwise each is in units of its forecast's
    spread."""


class WideningKeys(Keys, group="analysis"):
    impact_widening: Annotated[PositiveFloat, Needs("impact")] = 1.0
    """A factor on the horizontal localization in the impact, for what the flow carries away during
    the forecast. Raise it if the estimated sum falls short of the actual change."""


class ObservationImpact(WholeCycleComponent):
    """Carries what cycle n's forecasts await their verification with, at n modulo the lead.

    That is a table of its observations, and for each field X and the means of the two forecasts.
    """

    needs = frozenset({"passengers", "exact_transform"})
    keys: ImpactKeys
    reach: WideningKeys
    variables: tuple[WeightKeys, ...]

    def wanted(self) -> bool:
        return bool(self.keys.impact_lead)

    def start(self) -> None:
        domain = self.domain
        self._names = [field.name for field in domain.grid.analysed]
        self._weights = {
            keys.name: keys.impact_weight
            for keys in self.variables
            if keys.impact_weight is not None
        }
        if self._weights and not any(self._weights.values()):
            raise InputError("Every impact_weight is 0. Give one variable a weight above that.")
        self._refuse_another_gain()
        for field in domain.grid.analysed:
            shape = (self.keys.impact_lead, domain.updated + 2, *domain.shape(field.name))
            self.carried_fields[field.name] = np.zeros(shape, field.dtype)

    def before_forecast(self, ensemble: Ensemble, window: Window) -> None:
        assert isinstance(ensemble, ModelEnsemble)
        self._ensemble, self._window = ensemble, window

    def _awaiting(self, name: str, cycle: int) -> np.ndarray:
        return self.carried_fields[name][cycle % self.keys.impact_lead]

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        """This background is also the last analysis's forecast, so one run serves both."""
        m, window, state = self.domain.members, self._window, cycle.state
        start_s = window.start_s + window.duration_s
        for later in self._ensemble.looking_ahead(
            start_s, window.duration_s, self.keys.impact_lead
        ):
            last_but_one, state = state, later
        for name in self._names:
            mean = member_moments(last_but_one[name][:m]).mean
            self._awaiting(name, cycle.number - 1)[_FROM_ANALYSIS] = mean
        self._forecast = {name: state[name][: self.domain.updated] for name in self._names}
        self._means = {name: member_moments(state[name][:m]).mean for name in self._names}
        return problem.with_passengers(self._forecast)

    def _refuse_another_gain(self) -> None:
        around = self.around
        obstacles = {
            "further members, as of a hybrid or of model_vertical_sigma": any(
                isinstance(part, FurtherStates) for part in around.components
            ),
            "correlated errors": any(around.correlated),
            "a `limit` on a source": any(reach.limit for reach in around.reaches),
        }
        for obstacle in (text for text, present in obstacles.items() if present):
            raise InputError(
                f"analysis.impact_lead does not work with {obstacle}, since the gain is then not"
                " the one that it assumes. Remove one of the two."
            )

    def after_cycle(self, cycle: FinishedCycle, problem: Problem) -> None:
        m, lead, table = self.domain.members, self.keys.impact_lead, cycle.comparison.table
        place = f"cycle{cycle.number % lead}"
        if cycle.number > lead:
            cycle.findings["impact"] = self._verified(cycle, problem, self.carried_rows[place])
        for block in (block for block in problem.blocks if block.on_grid):
            for name in block.names:
                members, awaiting = self._forecast.pop(name)[:m], self._awaiting(name, cycle.number)
                awaiting[:m] = np.sqrt(block.inflation) * (members - member_moments(members).mean)
                awaiting[_FROM_BACKGROUND] = self._means.pop(name)
        rows, departures = np.flatnonzero(table.usable), problem.departures
        hx = self.analysed_hx(cycle, problem, table.usable)[rows]
        factor = departures.departure * departures.taper / ((m - 1) * departures.variance)
        self.carried_rows[place] = {name: getattr(table, name)[rows] for name in _LABELS} | {
            "places": departures.places,
            "background_departure": departures.departure.copy(),
            "terms": factor[:, None] * (hx - hx_moments(hx, m).mean[:, None]),
        }

    def _verified(
        self, cycle: FinishedCycle, problem: Problem, rows: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The table of the cycle whose forecasts end now, with each row's impact."""
        domain, gradients, actual = self.domain, [], 0.0
        for block in (block for block in problem.blocks if block.on_grid):
            gradient = np.zeros((domain.members, *block.shape))
            for name in (name for name in block.names if name not in domain.parameters):
                awaiting, truth = self._awaiting(name, cycle.number), cycle.analysis[name].mean
                after, before = awaiting[_FROM_ANALYSIS] - truth, awaiting[_FROM_BACKGROUND] - truth
                spread = awaiting[: domain.members]
                terms = [after == after, after**2 - before**2, member_moments(spread).variance]
                count, change, variance = exact_sums(
                    domain.comm, np.reshape(terms, (3, truth.size))
                )
                weight = self._weight(name, count, variance)
                actual += weight * change
                gradient += np.nan_to_num(spread * (weight * (after + before)))
            gradients.append((block, gradient if block.taper is None else gradient * block.taper))
        sums = sums_at_observations(
            problem, gradients, rows["places"], rows["source"], self.reach.impact_widening
        )
        impact = sum((sums * rows["terms"]).T, np.zeros(len(sums)))  # in the members' order
        totals = exact_group_sums(domain.comm, impact[None], rows["source"], len(domain.sources))
        cycle.scores["impact/actual"] = actual
        cycle.scores["impact/estimated"] = math.fsum(totals.ravel())
        for source, total in zip(domain.sources, totals.ravel(), strict=True):
            if not source.monitored:
                cycle.scores[f"impact/source/{source.name}"] = total
        return {name: rows[name] for name in (*_LABELS, "background_departure")} | {
            "impact": impact
        }

    def _weight(self, name: str, count: float, variance: float) -> float:
        """C at each of a field's `count` points, whose forecast variances have the given sum."""
        if self._weights:
            return self._weights.get(name, 0.0) / max(count, 1)
        return 1 / variance if variance else 0.0
