"""The shallow-water equations on the sphere: spectral, in vorticity, divergence and height.

Steps are Heun's third-order scheme in exponential form (Hochbruck and Ostermann 2005), which is
exact for linear gravity waves and for steady flows, and needs no earlier time level.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from letkf.config.base import Group, Seconds
from letkf.constants import EARTH_ROTATION_PER_S, GRAVITY_M_S2
from letkf.grid.geometry import EARTH_RADIUS_KM
from letkf.models.harmonics import Harmonics

_RADIUS_M = 1000 * EARTH_RADIUS_KM
# Times that of the other fields. The steps make short gravity waves grow in a strong jet, and with
# equal diffusion these swamp the flow after about three weeks.
_DIVERGENCE_DIFFUSION = 24


class ShallowWaterKeys(Group):
    """Global shallow water with the variables `u`, `v` and `h`, relaxed towards an unstable jet in
    each hemisphere, which keeps the flow chaotic."""

    truncation: int = Field(default=42, ge=10, le=341)
    """The spectral truncation; T42 has 128 × 64 points."""

    depth: float = Field(default=5000.0, gt=0)
    """The mean height, m."""

    jet_speed: float = 80.0
    """The peak speed of the jets, m/s."""

    relaxation: Seconds = Field(default="2d", validate_default=True)
    """The time scale on which the zonal-mean flow returns to the jets; 0 is no forcing."""

    diffusion: Seconds = Field(default="12h", validate_default=True)
    """The time in which ∇⁸ diffusion damps the smallest scale; 0 is none. Divergence is damped 24
    times as fast."""

    spinup: Seconds = Field(default="12d", validate_default=True)
    """How long the perturbed jets run to make an initial state."""

    initial_spread: float = Field(default=4.0, ge=0)
    """The speed of the balanced perturbations that make members from the nature run, m/s."""


class ShallowWater:
    """Follows `Model`."""

    Keys = ShallowWaterKeys
    units: ClassVar = {"u": "m s-1", "v": "m s-1", "h": "m"}

    def __init__(self, **keys: Any) -> None:
        self._keys = ShallowWaterKeys(**keys)
        self.sphere = sphere = Harmonics(self._keys.truncation)
        self.coordinates = {"lon": sphere.lon, "lat": sphere.lat}
        self._coriolis = 2 * EARTH_ROTATION_PER_S * sphere.sine[:, None]
        gravity = -GRAVITY_M_S2 * sphere.laplacian / _RADIUS_M**2
        self._wave_rates = np.array([0 * gravity, gravity, 0 * gravity - self._keys.depth])[:, None]
        self._longest_step_s = 1800.0 * 42 / self._keys.truncation
        shape = np.exp(-(((abs(sphere.lat) - 45) / 5) ** 2))[:, None] * np.ones(len(sphere.lon))
        self._jets = self._balanced(self._keys.jet_speed * shape, 0 * shape, quadratic=True)
        self._jets[2, 0, 0] = self._keys.depth

    def _balanced(self, u: np.ndarray, v: np.ndarray, quadratic: bool) -> np.ndarray:
        """The coefficients of a rotational wind, with the height that makes no divergence."""
        sphere = self.sphere
        spectrum = np.zeros((3, self.sphere.size, self.sphere.size), complex)
        spectrum[0] = sphere.curl_and_divergence(u[None], v[None])[0][0] / _RADIUS_M
        absolute = self._coriolis + quadratic * sphere.to_grid(spectrum[:1])
        curl = sphere.curl_and_divergence(absolute * u, absolute * v)[0][0] * _RADIUS_M
        energy = quadratic * sphere.from_grid((u * u + v * v)[None] / 2)[0]
        spectrum[2, :, 1:] = (curl[:, 1:] / sphere.laplacian[1:] - energy[:, 1:]) / GRAVITY_M_S2
        return spectrum

    def _spectrum(self, state: dict[str, np.ndarray]) -> np.ndarray:
        curl, divergence = self.sphere.curl_and_divergence(state["u"][None], state["v"][None])
        return np.concatenate(
            [curl / _RADIUS_M, divergence / _RADIUS_M, self.sphere.from_grid(state["h"][None])]
        )

    def _state(self, spectrum: np.ndarray) -> dict[str, np.ndarray]:
        u, v = self.sphere.winds(spectrum[:2] * _RADIUS_M)
        return {"u": u, "v": v, "h": self.sphere.to_grid(spectrum[2:])[0]}

    def _tendency(self, spectrum: np.ndarray) -> np.ndarray:
        """All but the terms of linear gravity waves."""
        sphere, keys = self.sphere, self._keys
        u, v = sphere.winds(spectrum[:2] * _RADIUS_M)
        carried = sphere.to_grid(spectrum[::2])
        carried[0] += self._coriolis
        carried[1] -= keys.depth
        curl, divergence = sphere.curl_and_divergence(carried * u, carried * v)
        energy = sphere.from_grid((u * u + v * v)[None] / 2)[0]
        tendency = (
            np.stack(
                [-divergence[0], curl[0] - sphere.laplacian * energy / _RADIUS_M, -divergence[1]]
            )
            / _RADIUS_M
        )
        if keys.relaxation:
            tendency[:, 0, 1:] += (self._jets - spectrum)[:, 0, 1:] / keys.relaxation
        return tendency

    def _waves(self, spectrum: np.ndarray) -> np.ndarray:
        """L·spectrum: the terms of linear gravity waves."""
        return self._wave_rates * spectrum[[0, 2, 1]]

    def _phi(self, order: int, duration_s: float) -> Callable[[np.ndarray], np.ndarray]:
        """The function x → t·φ(tL)·x. Since L² = −ω², each φ is a·I + b·tL."""
        phase = np.sqrt(-self._wave_rates[1] * self._wave_rates[2]).clip(1e-30) * duration_s
        series = [
            np.sinc(phase / np.pi),
            np.sinc(phase / (2 * np.pi)) ** 2 / 2,
            np.where(phase > 1e-4, (phase - np.sin(phase)) / phase**3, 1 / 6),
        ]
        a = duration_s * np.stack([0 * phase + 1 / order, *[series[order - 1]] * 2])
        b = duration_s**2 * series[order] * self._wave_rates
        return lambda spectrum: a * spectrum + b * spectrum[[0, 2, 1]]

    def forecast(
        self, state: dict[str, np.ndarray], start_s: float, duration_s: float
    ) -> dict[str, np.ndarray]:
        steps = max(1, math.ceil(duration_s / self._longest_step_s))
        now = self._spectrum(state)
        dt = duration_s / steps
        laplacian = self.sphere.laplacian
        third, two_thirds, whole = (self._phi(1, k * dt / 3) for k in (1, 2, 3))
        bend_two_thirds = self._phi(2, 2 * dt / 3)
        bend_whole = self._phi(2, dt)
        decay = (laplacian / laplacian[-1]) ** 4 * dt / (self._keys.diffusion or np.inf)
        damping = np.exp(-decay * np.array([1, _DIVERGENCE_DIFFUSION, 1])[:, None, None])
        for _ in range(steps):
            first = self._tendency(now)
            slope = first + self._waves(now)
            second = self._tendency(now + third(slope))
            last = self._tendency(now + two_thirds(slope) + 2 * bend_two_thirds(second - first))
            now = damping * (now + whole(slope) + 1.5 * bend_whole(last - first))
        return self._state(now)

    def _eddies(self, rng: np.random.Generator, speed: float) -> dict[str, np.ndarray]:
        """A random balanced flow, strongest at wavelengths of 4,000 km."""
        size = self.sphere.size
        degree = np.arange(size)
        noise = rng.standard_normal((size, size, 2)).view(complex)[..., 0]
        curl = np.triu(noise) * degree * np.exp(-((degree / 10) ** 2))
        u, v = self.sphere.winds(np.stack([curl, 0 * curl]))
        scale = speed / np.sqrt(self.sphere.weights @ (u * u + v * v).mean(axis=1))
        return self._state(self._balanced(scale * u, scale * v, quadratic=False))

    def initial_state(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        jets, eddies = self._state(self._jets), self._eddies(rng, 2.0)
        return self.forecast(
            {name: jets[name] + eddies[name] for name in jets}, 0.0, self._keys.spinup
        )

    def perturb(
        self, state: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        eddies = self._eddies(rng, self._keys.initial_spread)
        return {name: state[name] + eddies[name] for name in eddies}
