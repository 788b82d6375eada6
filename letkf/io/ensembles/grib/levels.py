"""The levels of GRIB fields, and the coefficients of hybrid ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from letkf.io.dataset import Variable
from letkf.io.ensembles.grib.messages import Handle

PLACED = {
    "isobaricInhPa": {"units": "hPa", "positive": "down", "standard_name": "air_pressure"},
    "isobaricInPa": {"units": "Pa", "positive": "down", "standard_name": "air_pressure"},
    "heightAboveSea": {"units": "m", "positive": "up", "standard_name": "altitude"},
    "depthBelowSea": {"units": "m", "positive": "down", "standard_name": "depth"},
}
"""The attributes of the types of level whose values are positions."""
NUMBERED = ("hybrid", "hybridLayer", "generalVertical", "generalVerticalLayer")
_ISOBARIC = 100  # in edition 2's table of surfaces


@dataclass(frozen=True, order=True)
class Level:
    """In the units of ecCodes' `level`. A layer has `value` at its top, and a `bottom`."""

    value: float
    bottom: float | None = None


def read_level(handle: Handle) -> tuple[str, Level]:
    """The type of a field's level, and the level."""
    # Asking for the level is what makes ecCodes choose between hPa and Pa for its type.
    value = handle.get("level", 0.0, float)
    level_type = handle.get("typeOfLevel", "unknown")
    bottom = handle.get("bottomLevel", None, float) if level_type.endswith("Layer") else None
    if handle.get("typeOfFirstFixedSurface", None, int) == _ISOBARIC:
        # ecCodes cuts pressures to whole hPa.
        unit_pa = 1 if handle.get("pressureUnits") == "Pa" else 100
        value = _surface(handle, "First", value * unit_pa) / unit_pa
        if level_type == "isobaricLayer" and bottom is not None:
            bottom = _surface(handle, "Second", bottom * unit_pa) / unit_pa
    return level_type, Level(_tidy(value), None if bottom is None else _tidy(bottom))


def _surface(handle: Handle, which: str, default: float) -> float:
    value, factor = (f"{key}Of{which}FixedSurface" for key in ("scaledValue", "scaleFactor"))
    if handle.is_missing(value) or handle.is_missing(factor):
        return default
    return handle.get(value) / 10.0 ** handle.get(factor)


def _tidy(value: float) -> float:
    """The same number, whichever power of ten it was stored with."""
    return float(f"{value:.12g}")


@dataclass(frozen=True)
class HalfLevels:
    """The pressure of half level k, from 0 at the top, is a[k] + b[k] × the surface pressure."""

    a_pa: np.ndarray
    b: np.ndarray

    @classmethod
    def read(cls, handle: Handle) -> "HalfLevels | None":
        """None if there is no `pv`, or if it holds something else, as COSMO's and HIRLAM's do."""
        count = handle.get("NV", 0)
        if count < 4 or count % 2:
            return None
        a_pa, b = np.split(handle.array("pv").astype(np.float64), 2)
        rises = (np.diff(b) >= 0).all() and 0 <= b[0] < b[-1] <= 1 + 1e-6
        return cls(a_pa, b) if rises else None

    def same_as(self, other: "HalfLevels") -> bool:
        """To the precision of edition 1."""
        return len(self.b) == len(other.b) and np.allclose(
            [self.a_pa, self.b], [other.a_pa, other.b], rtol=2e-6, atol=0
        )

    def surround(self, levels: Sequence[Level]) -> bool:
        """Whether each of these numbers is that of a full level."""
        return all(level.value in range(1, len(self.b)) for level in levels)

    def variables(self, dim: str, levels: Sequence[Level]) -> list[Variable]:
        """The coefficients above and below each level."""
        numbers = np.array([level.value for level in levels], int)
        return [
            Variable.of(
                f"{dim}_{letter}_{side}",
                (dim,),
                values[index],
                units=units,
                long_name=f"hybrid coefficient {letter} of the half level {side}",
            )
            for side, index in {"above": numbers - 1, "below": numbers}.items()
            for letter, values, units in (("a", self.a_pa, "Pa"), ("b", self.b, "1"))
        ]
