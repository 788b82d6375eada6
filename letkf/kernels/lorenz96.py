"""dx_i/dt = (x_{i+1} − x_{i−2})·x_{i−1} − x_i + F, by the classical Runge-Kutta scheme."""

import numpy as np

from letkf.kernels.jit import inner, kernel

_ADVANCE = (0.5, 0.5, 1.0, 0.0)
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@inner
def _step(x: np.ndarray, forcing: float, dt: float, stages: np.ndarray, total: np.ndarray) -> None:
    """Advance x (n,) in place; stages[k] (5, n) is left holding the input of stage k."""
    n = len(x)
    for i in range(n):
        stages[0, i], total[i] = x[i], 0.0
    for k in range(4):
        s = stages[k]
        for i in range(n):
            slope = (s[i + 1 - n] - s[i - 2]) * s[i - 1] - s[i] + forcing
            total[i] += _WEIGHT[k] * slope
            stages[k + 1, i] = x[i] + _ADVANCE[k] * dt * slope
    for i in range(n):
        x[i] += dt * total[i]


@kernel
def advance(x: np.ndarray, forcing: np.ndarray, dt: float, steps: int) -> None:
    """Advance the members x (m, n), each with its forcing (m,), in place."""
    stages, total = np.empty((5, x.shape[1])), np.empty(x.shape[1])
    for member in range(len(x)):
        for _ in range(steps):
            _step(x[member], forcing[member], dt, stages, total)


@kernel
def advance_changes(
    x: np.ndarray, changes: np.ndarray, forcing: float, dt: float, steps: int
) -> None:
    """The tangent-linear model along the run from x (n,), on changes (k, n) in place."""
    n = len(x)
    stages, total, inputs = np.empty((5, n)), np.empty(n), np.empty((5, n))
    for _ in range(steps):
        _step(x, forcing, dt, stages, total)
        for change in changes:
            for i in range(n):
                inputs[0, i], total[i] = change[i], 0.0
            for k in range(4):
                s, d = stages[k], inputs[k]
                for i in range(n):
                    slope = (
                        (d[i + 1 - n] - d[i - 2]) * s[i - 1]
                        + (s[i + 1 - n] - s[i - 2]) * d[i - 1]
                        - d[i]
                    )
                    total[i] += _WEIGHT[k] * slope
                    inputs[k + 1, i] = change[i] + _ADVANCE[k] * dt * slope
            for i in range(n):
                change[i] += dt * total[i]


@kernel
def carry_gradient_back(
    x: np.ndarray, gradient: np.ndarray, forcing: float, dt: float, steps: int
) -> None:
    """The adjoint of `advance_changes`, on gradient (n,) in place."""
    n = len(x)
    stages, total, slope, by_input = np.empty((steps, 5, n)), np.empty(n), np.empty(n), np.zeros(n)
    for step in range(steps):
        _step(x, forcing, dt, stages[step], total)
    for step in range(steps - 1, -1, -1):
        for i in range(n):
            total[i] = gradient[i]
        for k in range(3, -1, -1):
            s = stages[step, k]
            for i in range(n):
                slope[i] = dt * (_WEIGHT[k] * total[i] + _ADVANCE[k] * by_input[i])
                by_input[i] = -slope[i]
            for i in range(n):
                by_input[i + 1 - n] += slope[i] * s[i - 1]
                by_input[i - 2] -= slope[i] * s[i - 1]
                by_input[i - 1] += slope[i] * (s[i + 1 - n] - s[i - 2])
            for i in range(n):
                gradient[i] += by_input[i]
