"""One cycle on an ensemble that is already in memory."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from letkf.analysis.analyser import Outcome
from letkf.config.loading import settings_from
from letkf.config.settings import Settings
from letkf.context.domain import Domain
from letkf.departures.feedback import feedback_columns, feedback_frame
from letkf.errors import InputError
from letkf.forecast.masks import apply_mask_value, check_members
from letkf.io.ensembles.layout import Layout
from letkf.observations.table import Observations
from letkf.parallel.slabs import State
from letkf.preflight.consistency import check_settings
from letkf.runner.loop import Experiment, one_blas_thread

Keys = Mapping[str, Any]
"""The keys of one namelist group."""

_NEED_FILES = {
    "ensemble": ("files", "control_file"),
    "inflation": ("additive",),
    "observations": ("files", "network"),
}


class _Given:
    def __init__(self, state: State) -> None:
        self._state = state

    def forecast(self, start_s: float, duration_s: float) -> State:
        return self._state

    def accept(self, state: State) -> None:
        """The analysis is made in place."""


def checked_settings(**groups: Keys | Sequence[Keys] | None) -> Settings:
    """The settings of an analysis in memory."""
    settings = settings_from({name: content for name, content in groups.items() if content})
    for name, keys in _NEED_FILES.items():
        content = getattr(settings, name)
        for key in keys:
            if any(
                getattr(group, key)
                for group in (content if isinstance(content, tuple) else [content])
            ):
                raise InputError(f"{name}.{key} is for a namelist. Leave it out, or use letkf.run.")
    check_settings(settings, needs_files=False)
    return settings


def issue_warning(message: str) -> None:
    """As Python warns."""
    warnings.warn(message, stacklevel=2)


def analyse_in_place(
    domain: Domain,
    state: State,
    tables: Sequence[Observations],
    layout: Layout | None,
    rho: Mapping[str, np.ndarray] | None = None,
) -> tuple[dict[str, State], pd.DataFrame, dict[str, Any]]:
    """The diagnostics by name and field, the feedback and the summary. `rho` is by field."""
    apply_mask_value(domain, state)
    check_members(
        domain, state, [f"background, {trajectory}" for trajectory in domain.trajectories]
    )
    with one_blas_thread():
        experiment = Experiment(
            domain, _Given(state), layout, layout.time if layout else None, tables
        )
        for name in experiment.assimilation.rho.keys() & (rho or {}).keys():
            given = (rho or {})[name]
            experiment.assimilation.rho[name] = np.where(
                given > 0, given, experiment.assimilation.rho[name]
            )
        _, comparison, outcome = experiment.run_cycle()
    feedback = feedback_frame(feedback_columns(comparison, outcome.hx, to_first_rank=False))
    return _diagnostics(outcome), feedback.drop(columns="file"), experiment.summary()[0]


def _diagnostics(outcome: Outcome) -> dict[str, State]:
    found: dict[str, State] = {}
    for name, reported in outcome.reported.items():
        for key, values in reported.items():
            found.setdefault(key.name, {})[name] = values + 0 * outcome.after[name].mean
    return found
