"""Strong-constraint 4D-Var, for models with an adjoint."""

import numpy as np

from letkf.errors import InputError
from letkf.methods.covariance.full import FullCovariance
from letkf.methods.covariance.vector_model import VectorModel
from letkf.solver.departures import Departures
from letkf.solver.minimiser import MinimiserKeys
from letkf.solver.problem import Notes


def _trajectory(model: VectorModel, start: np.ndarray) -> list[np.ndarray]:
    states = [start]
    for slot in range(model.time_slots):
        states.append(model.step(states[-1], slot))
    return states


class Cost:
    """J(v) = |v|² + Σ (y − H x(t))² / r, for the trajectory from x = background + B^½ v."""

    def __init__(
        self, model: VectorModel, start: np.ndarray, root: np.ndarray, departures: Departures
    ) -> None:
        assert departures.jacobian is not None
        self._model, self._start, self._root = model, start, root
        self.background = _trajectory(model, start)
        scale = departures.variance**-0.5
        slots = [departures.time_slot == slot for slot in range(model.time_slots)]
        self._slots = [
            (departures.jacobian[at] * scale[at, None], (departures.departure * scale)[at])
            for at in slots
        ]

    def trajectory(self, control: np.ndarray) -> list[np.ndarray]:
        """The states at the window's start and at each slot."""
        return _trajectory(self._model, self._start + self._root @ control)

    def __call__(self, control: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its gradient."""
        states = self.trajectory(control)
        cost, gradient = control @ control, np.zeros(len(states[0]))
        for slot, (h, departure) in reversed(list(enumerate(self._slots))):
            misfit = h @ np.nan_to_num(states[slot + 1] - self.background[slot + 1]) - departure
            cost += misfit @ misfit
            gradient = self._model.adjoint(states[slot], slot, gradient + misfit @ h)
        return float(cost), 2 * (control + gradient @ self._root)


class Var4d(FullCovariance):
    """L-BFGS over the state at the window's start; the analysis is that trajectory's end."""

    honours = frozenset({"tapers", "time_slots"})
    model_needs = "adjoint"
    keys: MinimiserKeys
    _root: np.ndarray | None = None

    def start(self) -> None:
        if not self.domain.coupling:
            raise InputError("analysis.method = '4dvar' needs a &model with an adjoint.")
        super().start()

    def open_window(self, start: np.ndarray) -> None:
        self._start = start

    def increment(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        from scipy.optimize import minimize

        assert self.model is not None
        if self._root is None:
            variances, directions = np.linalg.eigh(self.carried["covariance"])
            self._root = directions * np.sqrt(variances.clip(0))
        cost = Cost(self.model, self._start, self._root, departures)
        control = np.zeros(len(self._root))
        first_cost, first_gradient = cost(control)
        goal = self.keys.gradient_reduction * abs(first_gradient).max()
        options = {"maxiter": self.keys.iterations, "gtol": goal, "ftol": 0.0, "maxcor": 30}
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
