"""A linear model on a ring, with its observations in files, for cycles with a closed form."""

import numpy as np
import pandas as pd

from tests.support import cases, oracle
from tests.support.parts import own

SIZE, MEMBERS = 8, 10
MATRIX = 0.7 * np.eye(SIZE) + 0.35 * np.roll(np.eye(SIZE), 1, axis=0)
LINEAR = """&model name = 'mine:Linear' /
&ensemble files = 'member*.nc', variables = 'a' /
&observations files = 'obs{cycle}.csv', if_missing = 'warn' /
"""
_MODEL = """
class Linear:
    def __init__(self, kept=0.7, shifted=0.35):
        self.coordinates, self.kept, self.shifted = {"x": np.arange(%d.0)}, kept, shifted

    def initial_state(self, rng):
        return {"a": rng.standard_normal(len(self.coordinates["x"]))}

    def forecast(self, state, start_s, duration_s):
        return {"a": self.kept * state["a"] + self.shifted * np.roll(state["a"], 1)}
"""


def save_linear(cycles, size=SIZE):
    """The model, its members and five observations a cycle. Returns the members and the tables."""
    own(_MODEL % size)
    ensemble = cases.line(MEMBERS, size)[0][["a"]]
    cases.save(ensemble)
    tables = [cases.line(size=size, count=5, seed=n)[1] for n in range(1, cycles + 1)]
    for number, table in enumerate(tables, 1):
        table.to_csv(f"obs{number}.csv", index=False)
    return ensemble.a.values, tables


def operator(table: pd.DataFrame):
    return oracle.interpolation_matrix(np.arange(SIZE), table.x)


def smoothed(members, tables, cycle):
    """The mean and covariance at one cycle from all the tables at once, as one BLUE."""
    powers = [np.linalg.matrix_power(MATRIX, n) for n in range(len(tables) + 1)]
    h = np.vstack([operator(table) @ powers[n] for n, table in enumerate(tables, 1)])
    everything = pd.concat(tables)
    mean, covariance = oracle.blue(
        members.mean(axis=0),
        np.cov(members.T),
        h,
        everything.value.values,
        np.diag(everything.error_std**2),
    )
    return powers[cycle] @ mean, powers[cycle] @ covariance @ powers[cycle].T
