"""All that touches the jcm package, whose arrays have longitude before latitude."""

import logging
import warnings
from importlib.resources import files
from typing import Any

import jax
import jax_datetime
import numpy as np
from dinosaur.spherical_harmonic import vor_div_to_uv_nodal
from jcm.constants import p0
from jcm.diffusion import DiffusionFilter
from jcm.dycore.dinosaur.dycore import DinosaurDycore
from jcm.forcing import ForcingData
from jcm.model import Model
from jcm.physics.speedy.speedy_coords import get_speedy_coords
from jcm.physics_interface import PhysicsState
from jcm.terrain import TerrainData

State = dict[str, np.ndarray]
_THEIR_NAMES = {"u": "u_wind", "v": "v_wind", "t": "temperature", "q": "specific_humidity"}
# Times in seconds, and powers of ∇². jcm's own powers are half these, which damps the storms.
_DIFFUSION = DiffusionFilter(
    div_timescale=2 * 3600,
    div_order=2,
    vor_q_timescale=12 * 3600,
    vor_q_order=4,
    temp_timescale=12 * 3600,
    temp_order=4,
)


class SpeedyCore:
    """States are in single precision, as ([levels,] latitudes, longitudes)."""

    def __init__(self, step_s: int) -> None:
        logging.getLogger("jcm").setLevel(logging.ERROR)
        self.step_s, self.grid = step_s, get_speedy_coords()
        climate = files("jcm") / "data/bc/t30/clim"
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            terrain = TerrainData.from_file(climate / "terrain.nc", self.grid)
            self._forcing = ForcingData.from_file(climate / "forcing.nc", self.grid)
        self._model = Model(DinosaurDycore(self.grid, terrain, step_s, diffusion=_DIFFUSION))
        # The dynamics feel the spectrally truncated terrain. With any other, slp is far off.
        modal = self._model.dycore.primitive.orography
        self.terrain_m = np.asarray(self.grid.horizontal.to_nodal(modal), np.float64).T
        self._carry = self._model.initial_physics_carry()
        self._compiled = jax.jit(self._steps)

    def _fields(self, native: Any) -> State:
        physical = self._model.dycore.to_physics_state(native)
        state = {name: getattr(physical, theirs) for name, theirs in _THEIR_NAMES.items()}
        # jcm's own winds lack their last wavenumber, so each restart from them would be a shock.
        state["u"], state["v"] = vor_div_to_uv_nodal(
            self.grid.horizontal, native.vorticity, native.divergence, clip=False
        )
        state["ps"] = physical.normalized_surface_pressure * p0
        return {name: values.swapaxes(-1, -2) for name, values in state.items()}

    def _steps(self, state: State, time: Any, steps: int, forcing: Any) -> State:
        """One program for any number of steps."""
        fields = {theirs: state[name].swapaxes(-1, -2) for name, theirs in _THEIR_NAMES.items()}
        native = self._model.initial_state(
            PhysicsState(
                **fields,
                geopotential=0 * fields["u_wind"],
                normalized_surface_pressure=state["ps"].T / p0,
            )
        )
        length = f"{self.step_s} seconds"

        def step(number: Any, now: Any) -> Any:
            dynamics, physics, clock = now
            later, _ = self._model.run_from_state_with_carry(
                dynamics,
                forcing,
                length,
                length,
                initial_physics_state=physics,
                initial_time=clock,
                initial_step=number,
            )
            return later.dynamics, later.physics, later.time

        return self._fields(jax.lax.fori_loop(0, steps, step, (native, self._carry, time))[0])

    def at_rest(self) -> State:
        """Isothermal and dry."""
        state = jax.jit(lambda: self._fields(self._model.initial_state()))()
        return {name: np.array(values) for name, values in state.items()}

    def advance(self, state: State, start_s: float, steps: int) -> State:
        """The state so many steps later."""
        time = jax_datetime.to_datetime(np.datetime64(round(start_s), "s"))
        own = {name: np.asarray(state[name], np.float32) for name in (*_THEIR_NAMES, "ps")}
        later = self._compiled(own, time, steps, self._forcing)
        return {name: np.array(later[name]) for name in own}
