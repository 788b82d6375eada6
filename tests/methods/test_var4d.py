"""The cost function of 4D-Var."""

import numpy as np
import pytest

from letkf.methods.var4d import Cost
from letkf.models.lorenz96 import Lorenz96
from letkf.solver.departures import Departures


def test_gradient_of_the_4dvar_cost():
    model, rng = Lorenz96(), np.random.default_rng(1)

    class Dynamics:
        time_slots = 3

        def step(self, state, slot):
            return model.forecast({"x": state}, 0, 21600.0)["x"]

        def adjoint(self, state, slot, gradient):
            return model.adjoint({"x": state}, {"x": gradient}, 0, 21600.0)["x"]

    ones = np.ones(30)
    terms = {"jacobian": rng.random((30, 40)), "time_slot": np.arange(30) % 3}
    departures = Departures(ones, ones, ones, 2 * ones, rng.random((30, 1)), ones, **terms)
    cost = Cost(Dynamics(), model.initial_state(rng)["x"], rng.random((40, 40)) / 9, departures)
    control, direction = rng.standard_normal((2, 40))
    slope = (cost(control + 1e-5 * direction)[0] - cost(control - 1e-5 * direction)[0]) / 2e-5
    assert cost(control)[1] @ direction == pytest.approx(slope, rel=1e-7)
