"""Strong-constraint 4D-Var, for models with an adjoint."""

import numpy as np

from letkf.analysis.dense import DenseMethod, Window
from letkf.solver.departures import Departures
from letkf.solver.problem import Notes


def _trajectory(window: Window, start: np.ndarray) -> list[np.ndarray]:
    states = [start]
    for slot in range(window.slots):
        states.append(window.dynamics.step(states[-1], slot))
    return states


class Cost:
    """J(v) = |v|² + Σ (y − H x(t))² / r, for the trajectory from x = background + B^½ v."""

    def __init__(self, window: Window, root: np.ndarray, departures: Departures) -> None:
        assert departures.jacobian is not None
        self._window, self._root = window, root
        self.background = _trajectory(window, window.start)
        scale = departures.variance**-0.5
        slots = [departures.time_slot == slot for slot in range(window.slots)]
        self._slots = [
            (departures.jacobian[at] * scale[at, None], (departures.departure * scale)[at])
            for at in slots
        ]

    def trajectory(self, control: np.ndarray) -> list[np.ndarray]:
        """The states at the window's start and at each slot."""
        return _trajectory(self._window, self._window.start + self._root @ control)

    def __call__(self, control: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its gradient."""
        states = self.trajectory(control)
        cost, gradient = control @ control, np.zeros(len(states[0]))
        for slot, (h, departure) in reversed(list(enumerate(self._slots))):
            misfit = h @ np.nan_to_num(states[slot + 1] - self.background[slot + 1]) - departure
            cost += misfit @ misfit
            gradient = self._window.dynamics.adjoint(states[slot], slot, gradient + misfit @ h)
        return float(cost), 2 * (control + gradient @ self._root)


class Var4d(DenseMethod):
    """L-BFGS over the state at the window's start; the analysis is that trajectory's end."""

    _root: np.ndarray | None = None

    def _solve(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        from scipy.optimize import minimize

        assert self.window is not None
        if self._root is None:
            variances, directions = np.linalg.eigh(self.memory["covariance"])
            self._root = directions * np.sqrt(variances.clip(0))
        cost = Cost(self.window, self._root, departures)
        analysis = self.settings.analysis
        control = np.zeros(len(self._root))
        first_cost, first_gradient = cost(control)
        goal = analysis.gradient_reduction * abs(first_gradient).max()
        options = {"maxiter": analysis.iterations, "gtol": goal, "ftol": 0.0, "maxcor": 30}
        result = minimize(cost, control, jac=True, method="L-BFGS-B", options=options)
        for iteration, value, gradient in (
            (0, first_cost, first_gradient),
            (result.nit, result.fun, result.jac),
        ):
            notes.log.append(
                f"iteration {iteration} cost {value:.9g} gradient {np.linalg.norm(gradient):.4g}"
            )
        if result.status == 1:
            notes.warnings.append("The minimisation stopped at analysis.iterations. Raise that.")
        return np.nan_to_num(cost.trajectory(result.x)[-1] - cost.background[-1])
