"""The quantities in which an observation's bias is linear."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.departures.comparison import Comparison
from letkf.observations.located import LocatedObservations
from letkf.observations.operators import make_operator
from letkf.observations.table import Observations
from letkf.parallel.exchange import Exchange
from letkf.parallel.slabs import State
from letkf.solver.moments import Moments

OF_THE_OBSERVATION = ("background", "latitude", "level", "elevation", "diurnal")
_DAY_S = 86400
_STEP_M, _STEP_LN_PA, _SINE_VARIANCE = 100.0, 0.1, 0.01


def term_names(predictors: Sequence[str]) -> list[str]:
    """One for each column of `Predictors`."""
    pairs = {"diurnal": ["diurnal_cosine", "diurnal_sine"]}
    return ["constant", *(term for name in predictors for term in pairs.get(name, [name]))]


@dataclass(frozen=True)
class Predictors:
    """Both are (rows, terms)."""

    values: np.ndarray  # NaN where one is unknown
    least_variance: np.ndarray  # by which each may be expected to vary, however alike they are now


def predictors_of(
    names: Sequence[str], comparison: Comparison, state: State, rows: np.ndarray
) -> Predictors:
    """Of some rows. All ranks call it together."""
    table = comparison.table
    terms: list[tuple[np.ndarray, np.ndarray | float]] = [(np.ones(len(rows)), 0.0)]
    for name in names:
        match name:
            case "background":
                terms.append((comparison.background.mean[rows], table.error_std[rows] ** 2))
            case "latitude":
                terms.append((np.sin(np.radians(table.y[rows])), _SINE_VARIANCE))
            case "level":
                in_pressure = comparison.domain.grid.vertical == "pressure"
                step = _STEP_LN_PA if in_pressure else _STEP_M
                terms.append((comparison.vertical.position[rows], step**2))
            case "elevation":
                terms.append((table.elevation[rows], _STEP_M**2))
            case "diurnal":
                hour_angle = 2 * np.pi * (table.time[rows] % _DAY_S / _DAY_S + table.x[rows] / 360)
                terms += [(wave(hour_angle), 0.5) for wave in (np.cos, np.sin)]
            case _:
                moments = _of_the_model(name, comparison, state, rows)
                terms.append((moments.mean, moments.variance))
    return Predictors(
        np.column_stack([values for values, _ in terms]),
        np.column_stack([np.broadcast_to(variance, len(rows)) for _, variance in terms]),
    )


def _of_the_model(name: str, comparison: Comparison, state: State, rows: np.ndarray) -> Moments:
    """Of a variable at the observations, whose columns may lie on other ranks."""
    domain, comm, table = comparison.domain, comparison.domain.comm, comparison.table
    place = {key: getattr(table, key)[rows] for key in ("x", "y", "pressure", "height")}
    tickets = np.arange(len(rows)) * comm.size + comm.rank
    located = LocatedObservations(
        comm,
        Observations.of(len(rows), variable=name, row=tickets, **place),
        domain.grid,
        domain.slabs,
        domain.locators,
        [make_operator(SourceSettings(), domain.grid, "", Path())],
        spread=False,
        choices={},
        members=domain.members,
    )
    moments = located.moments(state)
    number, rank = np.divmod(located.table.row, comm.size)
    back, values = Exchange(comm, rank).forward, np.empty((len(rows), 2))
    values[back(number)] = back(moments.T)
    return Moments(*values.T)
