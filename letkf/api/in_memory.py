"""One cycle on an ensemble that is already in memory."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from letkf.analysis.cycle import FinishedCycle
from letkf.components.multiplicative import AdaptiveInflation
from letkf.config.loading import settings_from
from letkf.config.settings import Settings
from letkf.context.domain import Domain
from letkf.departures.feedback import feedback_columns, feedback_frame
from letkf.errors import InputError
from letkf.forecast.masks import apply_mask_value, check_members
from letkf.observations.table import Observations
from letkf.parallel.slabs import State
from letkf.preflight.consistency import check_settings
from letkf.preflight.effects import idle_keys
from letkf.runner.setup import make_experiment, one_blas_thread
from letkf.runner.summary import progress_of

GroupValues = Mapping[str, Any]
"""The keys of one namelist group, with their values."""


_Read = Callable[[str], np.ndarray]


def _labels(domain: Domain) -> list[str]:
    return [f"background, {trajectory}" for trajectory in domain.trajectories]


class _Given:
    def __init__(self, domain: Domain, state: State, read: _Read | None) -> None:
        self._domain, self._state, self._read = domain, state, read

    def forecast(self, start_s: float, duration_s: float) -> State:
        if self._read and self._domain.grid.supporting:
            more = {name: self._read(name) for name in self._domain.grid.supporting}
            apply_mask_value(self._domain, more)
            check_members(self._domain, more, _labels(self._domain))
            self._state |= more
        return self._state

    def accept(self, state: State) -> None:
        """The analysis is made in place."""


def checked_settings(**groups: GroupValues | Sequence[GroupValues] | None) -> Settings:
    """The settings of an analysis in memory."""
    settings = settings_from({name: content for name, content in groups.items() if content})
    idle_keys(settings, {"namelist": False})  # for its refusals; the warnings come with the grid
    check_settings(settings, needs_files=False)
    return settings


def issue_warning(message: str) -> None:
    """As Python warns."""
    warnings.warn(message, stacklevel=2)


def analyse_in_place(
    settings: Settings,
    domain: Domain,
    state: State,
    tables: Sequence[Observations],
    rho: Mapping[str, np.ndarray] | None = None,
    read: _Read | None = None,
) -> tuple[dict[str, State], pd.DataFrame, dict[str, Any]]:
    """The diagnostics by name and field, the feedback and the summary. `rho` is by field.

    `read` gives a further field of the state, which an observed quantity is derived from.
    """
    apply_mask_value(domain, state)
    check_members(domain, state, _labels(domain))
    with one_blas_thread():
        time = domain.layout.time if domain.layout else None
        experiment = make_experiment(settings, domain, _Given(domain, state, read), time, tables)
        if rho and settings.value("inflation", "automatic"):
            raise InputError(
                "previous_inflation is for adaptive inflation. Leave it out: automatic inflation"
                " goes by this analysis alone."
            )
        for part in experiment.analyser.parts:
            if rho and isinstance(part, AdaptiveInflation):
                part.go_on_from(rho)
        cycle = experiment.run_cycle()
    feedback = feedback_frame(feedback_columns(cycle.comparison, cycle.analysis_hx, None))
    return _diagnostics(cycle), feedback.drop(columns="file"), progress_of(experiment).summary


def _diagnostics(cycle: FinishedCycle) -> dict[str, State]:
    found: dict[str, State] = {}
    for name, reported in cycle.diagnostics.items():
        for key, values in reported.items():
            found.setdefault(key.name, {})[name] = values + 0 * cycle.analysis[name].mean
    return found
