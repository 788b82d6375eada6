"""Smooth states of the air and the sea, known everywhere, and exact observations of them.

A state is a climate plus a few fixed waves with amplitudes of its own. The truth therefore lies
in the span of the members, and a right analysis removes most of the error of every variable.
"""

import zlib
from dataclasses import dataclass, replace

import gsw
import numpy as np
import pandas as pd

from tests.support.models.sphere import unit

MEMBERS, WAVES, SITES = 8, 4, 80
TRUE_AMPLITUDES = np.array([1.1, -0.9, 0.8, -1.2])
GRAVITY, DRY_GAS_CONSTANT, VAPOUR_GAS_CONSTANT = 9.80665, 287.04, 461.5
EPSILON = DRY_GAS_CONSTANT / VAPOUR_GAS_CONSTANT


def member_amplitudes():
    """Of mean 0 and unit covariance, so that the truth is nowhere a gross error."""
    draws = np.random.default_rng(0).normal(size=(MEMBERS, WAVES))
    return np.linalg.qr(draws - draws.mean(axis=0)).Q * np.sqrt(MEMBERS - 1)


def between(values, axis=0):
    """The means of neighbours."""
    values = np.moveaxis(values, axis, 0)
    return np.moveaxis((values[1:] + values[:-1]) / 2, 0, axis)


def running_sum(layers):
    """At the interfaces, starting from 0."""
    return np.concatenate([np.zeros_like(layers[:1]), np.cumsum(layers, axis=0)])


def saturation_pressure(temperature):
    """Over water, after Bolton (1980)."""
    return 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))


def virtual(temperature, humidity):
    return temperature * (1 + (1 / EPSILON - 1) * humidity)


def hybrid_interfaces(layers, top):
    """The a (Pa) and b of p = a + b ps, from the top down."""
    sigma = np.linspace(top / 1e5, 1, layers + 1)
    b = np.linspace(0, 1, layers + 1) ** 1.5
    return 1e5 * (sigma - b), b


@dataclass(frozen=True)
class State:
    amplitudes: np.ndarray
    length_radians: float  # of the waves, over 2π
    least_water: float = 0.0

    def earlier(self):
        return replace(self, amplitudes=0.8 * self.amplitudes + 0.1)

    def anomaly(self, field, points, level=0.0):
        """Of a variance near 1. The waves tilt as `level` goes from 0 to 1."""
        random = np.random.default_rng(zlib.crc32(field.encode()))
        total = 0.0
        for amplitude in self.amplitudes:
            phase = points.vectors @ unit(random.normal(size=3)) / self.length_radians
            total = total + amplitude * np.sin(phase + random.uniform(0, 7) + level)
        return total * np.sqrt(2 / WAVES)

    def relief(self, points):
        """Between 0 and 1, and the same in every state."""
        return 0.5 + 0.5 * np.sin(points.vectors @ [0.8, 0.5, 0.6] / self.length_radians)

    def flow(self, points, direction, level, mean, spread):
        """Along `direction`: a rotation about a tilted axis, and waves."""
        rotation = np.cross(unit(np.array([0.5, 0.4, 0.8])), points.vectors)
        waves = np.stack([self.anomaly(f"flow {axis}", points, level) for axis in "xyz"], axis=-1)
        return mean * np.vecdot(rotation, direction) + spread * np.vecdot(waves, direction)


class Air(State):
    """`sigma` is a level's nominal share of the surface pressure. Fields have levels first."""

    def terrain(self, points):
        return 600 * self.relief(points)

    def surface_pressure(self, points):
        return 101300 * np.exp(-self.terrain(points) / 8200) + 150 * self.anomaly("ps", points)

    def _climate(self, points, sigma):
        return 208 + sigma * (92 - 20 * points.vectors[..., 2] ** 2 - self.terrain(points) / 150)

    def temperature(self, points, sigma):
        sigma = points.upright(sigma)
        return self._climate(points, sigma) + self.anomaly("temperature", points, sigma)

    def humidity(self, points, sigma):
        """Specific. It has dry patches near the top, which a linear update takes below zero."""
        sigma = points.upright(sigma)
        saturated = EPSILON * saturation_pressure(self._climate(points, sigma)) / (1e5 * sigma)
        anomaly = self.anomaly("humidity", points, sigma)
        share = np.where(sigma < 0.2, 0.1 + 0.2 * anomaly, 0.5 + 0.06 * anomaly)
        return np.maximum(share * saturated, self.least_water)

    def condensate(self, kind, points, sigma):
        sigma = points.upright(sigma)
        return np.maximum(2e-4 * sigma * self.anomaly(kind, points, sigma), self.least_water)

    def wind(self, points, sigma, direction):
        sigma = points.upright(sigma)
        return self.flow(points, direction, sigma, mean=25 - 12 * sigma, spread=2.0)

    def updraught(self, points, sigma):
        """At interfaces, and zero at the first and the last."""
        shape = np.r_[0, np.ones(len(sigma) - 2), 0]
        return 0.05 * points.upright(shape) * self.anomaly("w", points, points.upright(sigma))

    def on_heights(self, points, layers):
        """Sigma, interface heights and hydrostatic pressure of fixed levels, from the ground up."""
        flat = 16000 * np.linspace(0, 1, layers + 1) ** 1.4
        sigma = np.exp(-between(flat) / 7500)
        interfaces = points.upright(flat) + points.upright(1 - flat / 16000) * self.terrain(points)
        warmth = virtual(self.temperature(points, sigma), self.humidity(points, sigma))
        fall = running_sum(GRAVITY * np.diff(interfaces, axis=0) / (DRY_GAS_CONSTANT * warmth))
        return sigma, interfaces, self.surface_pressure(points) * np.exp(-between(fall))

    def observations(self, points, sigma, pressure, height=None, surface=None, where=True):
        """At cell centres on levels: by pressure, and every other site by `height` if given."""
        temperature, humidity = self.temperature(points, sigma), self.humidity(points, sigma)
        vapour_pressure = pressure * humidity / (EPSILON + (1 - EPSILON) * humidity)
        relative = vapour_pressure / saturation_pressure(temperature)
        inner = (sigma > 0.25) & (sigma < sigma.max())
        sites = _sites(np.broadcast_to(points.upright(inner) & where, temperature.shape))
        places = {"lon": points.lon[sites[1:]], "lat": points.lat[sites[1:]]}
        levels = {"pressure": pressure[sites]}
        if height is not None:
            odd = np.arange(SITES) % 2 == 1
            levels["pressure"] = np.where(odd, np.nan, pressure[sites])
            levels["height"] = np.where(odd, height[sites], np.nan)
        # The formulas for saturation part ways in the cold.
        relative = np.where(temperature > 260, relative, np.nan)
        tables = [
            _table(name, places | levels, values[sites], error_std)
            for name, values, error_std in [
                ("air_temperature", temperature, 0.3),
                ("eastward_wind", self.wind(points, sigma, points.east), 0.6),
                ("northward_wind", self.wind(points, sigma, points.north), 0.6),
                ("specific_humidity", humidity, 2e-4),
                ("relative_humidity", relative, 0.05),
            ]
        ]
        if surface is not None:
            tables.append(_table("surface_air_pressure", places, surface[sites[1:]], 50.0))
        return pd.concat(tables, ignore_index=True)


class Sea(State):
    """`depth` is in metres below the sea surface, with levels first."""

    def floor(self, points):
        return 700 + 1800 * self.relief(points)

    def level(self, points):
        return 0.2 + 0.3 * self.relief(points) + 0.08 * self.anomaly("level", points)

    def potential_celsius(self, points, depth):
        anomaly = self.anomaly("temperature", points, depth / 2000)
        return 3 + (15 + 0.6 * anomaly) * np.exp(-depth / 900)

    def salinity(self, points, depth):
        anomaly = self.anomaly("salinity", points, depth / 2000)
        return 34.6 + (1 + 0.1 * anomaly) * np.exp(-depth / 900)

    def current(self, points, depth, direction):
        return self.flow(points, direction, depth / 2000, 0.5 - depth / 8000, spread=0.06)

    def observations(self, points, depth, where):
        sites = _sites(where)
        places = {"lon": points.lon[sites[1:]], "lat": points.lat[sites[1:]]}
        potential, salinity = self.potential_celsius(points, depth), self.salinity(points, depth)
        decibars = gsw.p_from_z(-depth, points.lat)
        absolute = gsw.SA_from_SP(salinity, decibars, points.lon, points.lat)
        in_situ = gsw.pt_from_t(absolute, potential, 0, decibars)
        tables = [
            _table(name, places | {"depth": depth[sites]}, values[sites], error_std)
            for name, values, error_std in [
                ("sea_water_potential_temperature", potential + 273.15, 0.1),
                ("sea_water_temperature", in_situ + 273.15, 0.1),
                ("sea_water_practical_salinity", salinity, 0.02),
                ("eastward_sea_water_velocity", self.current(points, depth, points.east), 0.02),
                ("northward_sea_water_velocity", self.current(points, depth, points.north), 0.02),
            ]
        ]
        level = self.level(points)[sites[1:]]
        tables.append(_table("sea_surface_height_above_geoid", places, level, 0.03))
        return pd.concat(tables, ignore_index=True)


def _sites(allowed):
    chosen = np.random.default_rng(1).choice(np.flatnonzero(allowed), SITES, replace=False)
    return np.unravel_index(chosen, allowed.shape)


def _table(variable, position, values, error_std):
    table = pd.DataFrame({"variable": variable, **position, "value": values})
    return table.assign(error_std=error_std).dropna(subset="value")
