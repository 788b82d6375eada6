"""What the methods for small states share: the whole state and its covariance on every rank."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from letkf.analysis.method import Method
from letkf.errors import InputError
from letkf.parallel.communicator import Communicator
from letkf.solver.departures import Departures
from letkf.solver.minimiser import minimise
from letkf.solver.problem import Notes, Problem
from letkf.solver.routing import gather_everywhere

MOST_UNKNOWNS = 5000
MOST_OBSERVATIONS = 10_000


class Dynamics(Protocol):
    """A model on state vectors. Each call steps from `state` through one time slot."""

    def step(self, state: np.ndarray, slot: int) -> np.ndarray: ...

    def tangent_linear(self, state: np.ndarray, slot: int, changes: np.ndarray) -> np.ndarray: ...

    def adjoint(self, state: np.ndarray, slot: int, gradient: np.ndarray) -> np.ndarray: ...


@dataclass
class Window:
    """The state vector at the start of the window, and the model that carries it on."""

    start: np.ndarray
    dynamics: Dynamics
    slots: int


class DenseMethod(Method):
    """`memory["covariance"]` is B. The cycle adds the increment that `increment` returns."""

    window: Window | None = None
    error_variance: np.ndarray | None = None

    def forecast(self, window: Window) -> None:
        """Called before the model runs."""
        self.window = window

    def increment(self, problem: Problem) -> np.ndarray:
        """The increment of the state vector, the same on all ranks."""
        departures = gather_everywhere(problem.comm, problem.departures)
        if len(departures) > MOST_OBSERVATIONS:
            raise InputError(
                f"analysis.method = '{self.settings.analysis.method}' with a full covariance takes "
                f"at most {MOST_OBSERVATIONS:,} observations, not {len(departures):,}. Thin them."
            )
        departures = departures.take(np.lexsort((departures.key, departures.source)))
        assert departures.jacobian is not None
        return self._solve(departures, departures.jacobian, problem.notes)

    def _solve(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        raise NotImplementedError


class Kalman(DenseMethod):
    """The extended Kalman filter; as `oi`, the same gain with a covariance that stays fixed."""

    def forecast(self, window: Window) -> None:
        if self.settings.analysis.method != "kalman":
            return
        state, covariance = window.start, self.memory["covariance"]
        tangent = window.dynamics.tangent_linear
        covariance = tangent(state, 0, tangent(state, 0, covariance).T)
        covariance = self.settings.inflation.multiplicative * (covariance + covariance.T) / 2
        model_error = self.settings.analysis.model_error_std**2 * np.eye(len(state))
        self.memory["covariance"] = covariance + model_error

    def _solve(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        covariance = self.memory["covariance"]
        cross = h @ covariance
        gain = np.linalg.solve(cross @ h.T + np.diag(departures.variance), cross).T
        # Joseph's form keeps the covariance positive definite.
        rest = np.eye(len(covariance)) - gain @ h
        after = rest @ covariance @ rest.T + (gain * departures.variance) @ gain.T
        self.error_variance = np.diag(after)
        if self.settings.analysis.method == "kalman":
            self.memory["covariance"] = after
        return gain @ departures.departure


class DenseVar3d(DenseMethod):
    """3D-Var with a covariance from an ensemble or a long run."""

    def _solve(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        cross = h @ self.memory["covariance"]
        multiply = (cross @ h.T).__matmul__
        analysis = self.settings.analysis
        weights = minimise(
            Communicator(), multiply, departures.departure, departures.variance, analysis, notes
        )
        return weights @ cross
