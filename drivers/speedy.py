"""SPEEDY, from the jcm package, as a model for letkf: pip install "letkf[speedy]".

The state is u, v, T, q and surface pressure on the T31 grid with 8 sigma levels. Each forecast
starts the physics afresh from those, so a member has no other memory.
"""

import logging
from importlib.resources import files
from typing import ClassVar

import numpy as np

import letkf

try:
    import jax
    import jax_datetime
    from jcm.constants import p0
    from jcm.forcing import ForcingData
    from jcm.model import Model
    from jcm.physics.speedy.speedy_coords import get_speedy_coords
    from jcm.physics_interface import PhysicsState
    from jcm.terrain import TerrainData
except ImportError:
    raise letkf.InputError(
        'SPEEDY needs jcm. Install it with: pip install "letkf[speedy]"'
    ) from None

State = dict[str, np.ndarray]
_NAMES = {"u": "u_wind", "v": "v_wind", "t": "temperature", "q": "specific_humidity"}
_DAY_S = 86400
_SPINUP_ENDS_S = 946684800  # 2000-01-01, where a run starts unless told otherwise


class Speedy:
    """Follows `letkf.Model`. Members start from the weather of different days."""

    units: ClassVar = {"u": "m s-1", "v": "m s-1", "t": "K", "q": "kg kg-1", "ps": "Pa"}
    surface_pressure = "ps"

    def __init__(self, spinup_days: float = 30, apart_days: float = 10) -> None:
        logging.getLogger("jcm").setLevel(logging.ERROR)
        grid = get_speedy_coords()
        climate = files("jcm") / "data/bc/t30/clim"
        self._model = Model(
            coords=grid, terrain=TerrainData.from_file(climate / "terrain.nc", grid)
        )
        self._forcing = ForcingData.from_file(climate / "forcing.nc", grid)
        self._spinup_s = spinup_days * _DAY_S
        self._apart_s = apart_days * _DAY_S
        self._to_model = jax.jit(self._model.initial_state)
        self._from_model = jax.jit(self._model.dycore.to_physics_state)
        self._carry = self._model.initial_physics_carry()
        self._spun_up: State | None = None
        self.coordinates = {
            "lon": np.degrees(grid.horizontal.longitudes),
            "lat": np.degrees(grid.horizontal.latitudes),
            "sigma": grid.vertical.centers,
        }

    def _state(self, native: object) -> State:
        physical = self._from_model(native)
        state = {name: getattr(physical, theirs) for name, theirs in _NAMES.items()}
        state["ps"] = physical.normalized_surface_pressure * p0
        return {name: np.asarray(values).swapaxes(-1, -2) for name, values in state.items()}

    def forecast(self, state: State, start_s: float, duration_s: float) -> State:
        """In pieces of at most 6 h, so that one compiled program serves all lengths."""
        fields = {theirs: state[name].swapaxes(-1, -2) for name, theirs in _NAMES.items()}
        pressure = state["ps"].T / np.float32(p0)
        native = self._to_model(
            PhysicsState(
                **fields, geopotential=0 * fields["u_wind"], normalized_surface_pressure=pressure
            )
        )
        for offset_s in np.arange(0, duration_s, _DAY_S / 4):
            days = float(min(duration_s - offset_s, _DAY_S / 4)) / _DAY_S
            time = jax_datetime.to_datetime(str(np.datetime64(int(start_s + offset_s), "s")))
            later, _ = self._model.run_from_state_with_carry(
                native,
                self._forcing,
                days,
                days,
                initial_physics_state=self._carry,
                initial_time=time,
                initial_step=np.int32(0),
            )
            native = later.dynamics
        return self._state(native)

    def initial_state(self, rng: np.random.Generator) -> State:
        """A common spin-up from rest, a disturbance, and time for that to change the weather."""
        start_s = _SPINUP_ENDS_S - self._apart_s
        if self._spun_up is None:
            self._spun_up = self.forecast(
                self._state(self._model.initial_state()), start_s - self._spinup_s, self._spinup_s
            )
        noise = {
            name: rng.normal(0, 8, self._spun_up[name].shape).astype(np.float32)
            for name in ("u", "v")
        }
        disturbed = self._spun_up | {
            name: self._spun_up[name] + values for name, values in noise.items()
        }
        return self.forecast(disturbed, start_s, self._apart_s)
