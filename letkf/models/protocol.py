"""What letkf asks of a model written in Python."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np


class Model(Protocol):
    """A class that is called with the keys of &model as keyword arguments.

    `coordinates` has `lon` and `lat`, or `x` and perhaps `y`; and for levels `pressure` (Pa),
    `height` or `depth` (m), or `sigma`. A state is a dict of arrays. Those shaped
    ([levels,] [y,] x) lie on the grid; all others are carried along.

    Optional attributes: `units` and `standard_names` (by variable), `period` (of x and y),
    `surface_pressure` (the
    variable in Pa that `sigma` multiplies), `calendar` (as CF names it), and `batched` (true if
    `forecast` takes arrays with a leading member axis, and gives each member the same bits
    whichever others come with it).

    Optional methods: `perturb(state, rng)` makes a member from the nature run's initial state.
    `tangent_linear(state, changes, start_s, duration_s)`, for `kalman`, carries arrays of changes
    with a leading axis; `adjoint(state, gradient, start_s, duration_s)`, for `4dvar`, carries a
    gradient back.

    A model with `ranks_per_member` holds each member in parts. Its `divide(comm)` is called first,
    with the mpi4py communicator of that many ranks, or of all if the job has fewer. It returns the
    numbers of this rank's columns, counted along ([y,] x), as an array of any shape. The state's
    arrays on the grid then have that shape after any levels. The ranks call every method together.
    """

    coordinates: Mapping[str, np.ndarray]

    def initial_state(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A random state of the model's climate.

        It may take further arguments without defaults, by these names: `start_s`, the run's start
        since 1970; `seed`, which is `cycle.seed`; and `number`, which is 0 for the nature run,
        counts the members from 1, and counts the states of a library from −1 downwards.
        """

    def forecast(
        self, state: dict[str, np.ndarray], start_s: float, duration_s: float, **parameters: Any
    ) -> dict[str, np.ndarray]:
        """The later state. `start_s` counts from 1970; `parameters` are those being estimated."""
