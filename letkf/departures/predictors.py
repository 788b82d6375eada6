"""The quantities in which an observation's bias is linear."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.departures.comparison import Comparison
from letkf.observations.located import LocatedObservations
from letkf.observations.operators import make_operator
from letkf.observations.table import Observations
from letkf.parallel.exchange import Exchange
from letkf.parallel.slabs import State

OF_THE_OBSERVATION = ("background", "latitude", "level", "elevation", "diurnal")
_DAY_S = 86400


def term_names(predictors: Sequence[str]) -> list[str]:
    """One for each column of `predictor_columns`."""
    pairs = {"diurnal": ["diurnal_cosine", "diurnal_sine"]}
    return ["constant", *(term for name in predictors for term in pairs.get(name, [name]))]


def predictor_columns(
    predictors: Sequence[str], comparison: Comparison, state: State, rows: np.ndarray
) -> np.ndarray:
    """(rows, terms), NaN where one is unknown. All ranks call it together."""
    table, columns = comparison.table, [np.ones(len(rows))]
    for name in predictors:
        match name:
            case "background":
                columns.append(comparison.background.mean[rows])
            case "latitude":
                columns.append(np.sin(np.radians(table.y[rows])))
            case "level":
                columns.append(comparison.vertical.position[rows])
            case "elevation":
                columns.append(table.elevation[rows])
            case "diurnal":
                hour_angle = 2 * np.pi * (table.time[rows] % _DAY_S / _DAY_S + table.x[rows] / 360)
                columns += [np.cos(hour_angle), np.sin(hour_angle)]
            case _:
                columns.append(_of_the_model(name, comparison, state, rows))
    return np.column_stack(columns)


def _of_the_model(name: str, comparison: Comparison, state: State, rows: np.ndarray) -> np.ndarray:
    """The members' mean of a variable at the observations, which may lie on other ranks."""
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
    mean, _ = located.moments(state)
    number, rank = np.divmod(located.table.row, comm.size)
    back, values = Exchange(comm, rank).forward, np.empty(len(rows))
    values[back(number)] = back(mean)
    return values
