"""Errors by platform, quantity and level, for observations whose files give none."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from letkf.observations.platforms import Platform
from letkf.observations.vertical import SEA_PA_PER_M, standard_atmosphere
from letkf.quantities.table import ALIASES

_SAME_LN_PA = 1e-6  # a level that was rounded to single precision is still that level


def _ln_pa(pressure_pa: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    own = np.log(np.where(pressure_pa > 0, pressure_pa, np.nan))
    return np.where(np.isnan(own), np.interp(height_m, *standard_atmosphere()), own)


def _height_m(pressure_pa: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    heights, ln_pa = standard_atmosphere()
    converted = np.interp(-_ln_pa(pressure_pa, height_m), -ln_pa, heights)
    return np.where(np.isnan(height_m), converted, height_m)


@dataclass(frozen=True)
class DefaultError:
    """One entry of default_errors.toml, whose head explains the other fields."""

    source: str  # short, for the log
    std: tuple[float, ...] = (0.0,)
    share: tuple[float, ...] = (0.0,)
    hpa: tuple[float, ...] = ()
    height_m: tuple[float, ...] = ()
    depth_m: tuple[float, ...] = ()
    top_hpa: float | None = None

    def error_std(
        self, value: np.ndarray, pressure_pa: np.ndarray, height_m: np.ndarray
    ) -> np.ndarray:
        """In the quantity's canonical units, and NaN where the quantity should not be used.

        A row with neither a pressure nor a height is at the surface. A depth is a negative height.
        """
        value, pressure_pa, height_m = (
            np.asarray(column, float) for column in (value, pressure_pa, height_m)
        )
        std, share = (
            self._at_rows(numbers, pressure_pa, height_m) for numbers in (self.std, self.share)
        )
        error = np.maximum(std, share * np.abs(value)) if any(self.share) else std
        if self.top_hpa is None:
            return error
        too_high = _ln_pa(pressure_pa, height_m) < np.log(100 * self.top_hpa) - _SAME_LN_PA
        return np.where(too_high, np.nan, error)

    def _at_rows(
        self, numbers: tuple[float, ...], pressure_pa: np.ndarray, height_m: np.ndarray
    ) -> np.ndarray:
        if len(numbers) == 1:
            return np.full(pressure_pa.shape, numbers[0])
        # Each coordinate grows away from the surface.
        if self.hpa:
            place, levels = -_ln_pa(pressure_pa, height_m), -np.log(np.multiply(self.hpa, 100))
        elif self.height_m:
            place, levels = _height_m(pressure_pa, height_m), np.array(self.height_m)
        else:
            place = np.where(np.isnan(height_m), pressure_pa / SEA_PA_PER_M, -height_m)
            levels = np.array(self.depth_m)
        return np.where(np.isnan(place), numbers[0], np.interp(place, levels, numbers))


def _from_entry(entry: dict[str, Any], source: str) -> DefaultError:
    numbers = {
        key: tuple(map(float, np.atleast_1d(entry[key])))
        for key in ("std", "share", "hpa", "height_m", "depth_m")
        if key in entry
    }
    return DefaultError(source, top_hpa=entry.get("top_hpa"), **numbers)


@cache
def _defaults() -> dict[tuple[Platform, str], DefaultError]:
    data = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {
        (Platform[label.upper()], quantity): _from_entry(
            entry, data["sources"][entry["source"]]["short"]
        )
        for entry in data["errors"]
        for label in entry["platforms"]
        for quantity in entry["quantities"]
    }


def default_error(platform: Platform, standard_name: str) -> DefaultError | None:
    """None where there is no source for that quantity from that platform."""
    return _defaults().get((platform, ALIASES.get(standard_name, standard_name)))
