"""The base of the methods for small states, which hold the whole of B on every rank."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from letkf.analysis.blocks import vertical_positions
from letkf.analysis.cycle import Cycle
from letkf.config.groups.localization import SurfacePosition
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.forecast.cycled import ModelEnsemble
from letkf.forecast.ensemble import Ensemble, Window
from letkf.methods.covariance.keys import CovarianceKeys
from letkf.methods.covariance.modelled import GivenErrors
from letkf.methods.covariance.state_vector import StateVector
from letkf.methods.covariance.vector_model import VectorModel
from letkf.models.in_process import InProcess
from letkf.observations.operators import LINEAR
from letkf.parallel.slabs import State
from letkf.solver.blocks import ERROR_VARIANCE
from letkf.solver.departures import CovarianceTerms, Departures
from letkf.solver.problem import Notes, Problem

MOST_UNKNOWNS = 5000
MOST_OBSERVATIONS = 10_000
_MOST_NOISE, _SMALL_NOISE = 0.2, 0.1  # as shares of a sampled covariance's Frobenius norm


class FullCovariance(GivenErrors):
    """Carries B (size, size) as `covariance`. A subclass writes `increment`."""

    honours = frozenset({"tapers"})
    qualifier = " on a full covariance"
    analyses_observations = False
    model_needs: ClassVar[str | None] = None
    """The method that a model must have, if there is a model."""

    correlations: CovarianceKeys
    surface: SurfacePosition
    model: VectorModel | None = None
    error_variance: np.ndarray | None = None
    """(size,), where `increment` has found it."""

    def start(self) -> None:
        super().start()
        self.vector = StateVector(self.domain)
        self._check()
        if self.correlations.covariance == "model":
            self.check_modelled(self.correlations)

    def _check(self) -> None:
        domain, kind, method = (
            self.domain,
            self.correlations.covariance,
            f"analysis.method = '{self.name}'",
        )
        if kind == "climatology" and not domain.coupling:
            raise InputError("analysis.covariance = 'climatology' needs a &model.")
        if kind == "ensemble" and domain.members < 2:
            raise InputError(
                "analysis.covariance = 'ensemble' needs at least 2 members, and there is 1. Check"
                " ensemble.members, or ensemble.files and member_dimension."
            )
        for source in domain.sources:
            if not source.monitored and source.operator not in LINEAR:
                raise InputError(
                    f"&observations '{source.name}': '{self.name}' needs a linear operator:"
                    f" {', '.join(LINEAR)}."
                )
        if self.vector.size > MOST_UNKNOWNS:
            raise InputError(
                f"{method} holds a full covariance here, for at most {MOST_UNKNOWNS:,} unknowns,"
                f" and this state has {self.vector.size:,}. Use 'letkf', or 'oi' or '3dvar' with"
                " covariance = 'model'."
            )
        needed = self.model_needs or ("forecast" if kind == "climatology" else None)
        model = domain.coupling.model if isinstance(domain.coupling, InProcess) else None
        if domain.coupling and needed and not hasattr(model, needed):
            raise InputError(
                f"{method} needs a Python model with the method `{needed}`, which this one lacks."
                " Use an ensemble method, 'oi' or '3dvar'."
            )

    def before_forecast(self, ensemble: Ensemble, window: Window) -> None:
        if not isinstance(ensemble, ModelEnsemble):
            return
        domain, vector = self.domain, self.vector
        with domain.clock.phase("analysis"):
            state = ensemble.in_slabs()
            if isinstance(domain.coupling, InProcess):
                self.model = VectorModel(
                    domain.coupling, vector.parts, ensemble.first_member(), window
                )
            self._ensure_covariance(state)
            means = {name: state[name][: domain.members].mean(axis=0) for name in vector.parts}
            self.open_window(vector.gather(means))

    def open_window(self, start: np.ndarray) -> None:
        """Called before the model runs, with the state vector at the window's start."""

    def _ensure_covariance(self, state: State) -> None:
        if "covariance" in self.carried:
            return
        domain, vector, keys = self.domain, self.vector, self.correlations
        if keys.covariance == "model":
            stds, heights = {}, {}
            for field in domain.grid.analysed:
                stds[field.name] = self.errors.std(state, field.name) + 0 * state[field.name][0]
                vertical = vertical_positions(domain, field, state, self.surface.surface_position)
                heights[field.name] = np.broadcast_to(vertical, domain.shape(field.name))
            first = vector.modelled_covariance(vector.gather(stds), vector.gather(heights), keys)
        else:
            if keys.covariance == "climatology" and self.model:
                sample = self.model.long_run(keys.climatology_cycles)
                self._warn_of_noise(np.nan_to_num(sample))
            else:
                sample = vector.gather(state)[: domain.members]
            first = keys.covariance_scale * np.atleast_2d(
                np.cov(np.nan_to_num(sample), rowvar=False)
            )
        self.carried["covariance"] = first

    def _warn_of_noise(self, sample: np.ndarray) -> None:
        """A run's states are far from independent, so its two halves are compared."""
        if len(sample) < 4:
            return
        first, second = (np.cov(half, rowvar=False) for half in np.array_split(sample, 2))
        noise, size = np.linalg.norm(first - second), np.linalg.norm(first + second)
        if noise > _MOST_NOISE * size:
            self.domain.warnings.add(
                f"About {noise / size:.0%} of the climatology's covariance is sampling noise, which"
                " makes the analysis worse. Raise analysis.climatology_cycles to"
                f" {float(f'{len(sample) * (noise / size / _SMALL_NOISE) ** 2:.1g}'):.0f} or more."
            )

    def describe(self, cycle: Cycle) -> Comparison:
        self._ensure_covariance(cycle.state)
        comparison, covariance = cycle.comparison, self.carried["covariance"]
        h = self.vector.jacobian(cycle.state, comparison)
        # Row by row, since a matrix product's bits depend on how many rows a rank has.
        variance = np.array([row @ covariance @ row for row in np.nan_to_num(h)], dtype=np.float64)
        terms = CovarianceTerms(jacobian=h, time_slot=comparison.time_slot)
        return replace(comparison.with_variance(variance), terms=terms)

    def analyse(self, problem: Problem) -> None:
        departures = problem.all_departures()
        if len(departures) > MOST_OBSERVATIONS:
            raise InputError(
                f"analysis.method = '{self.name}' with a full covariance takes at most"
                f" {MOST_OBSERVATIONS:,} observations, not {len(departures):,}. Thin them."
            )
        assert departures.jacobian is not None
        increment = self.increment(departures, departures.jacobian, problem.notes)
        for block in problem.blocks:
            (name,), (values,) = block.names, block.values
            values += self.vector.own_part(increment, name) * (
                1.0 if block.taper is None else block.taper
            )
            if self.error_variance is not None:
                block.diagnostics[ERROR_VARIANCE] = self.vector.own_part(self.error_variance, name)

    def increment(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        """The increment (size,) from all n observations and H (n, size), the same on every rank."""
        raise NotImplementedError
