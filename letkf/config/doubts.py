"""Values that are legal and almost surely slips, each with what was probably meant.

The advice continues a sentence that begins with the key and its value.
"""

import numpy as np

from letkf.config.keys import Doubt
from letkf.grid.fields import Grid
from letkf.grid.geometry import EARTH_RADIUS_KM

_KM_PER_DEGREE = np.radians(EARTH_RADIUS_KM)
_SAMPLES = 5


def outside(least: float, most: float, advice: str) -> Doubt:
    """For a number with a usual range. `{}` in the advice stands for a thousandth of it."""
    return Doubt(
        lambda value, _: None if least <= value <= most else advice.format(f"{value / 1000:g}")
    )


def grid_spacing(grid: Grid) -> float:
    """The usual distance from a column to its nearest neighbour; 0 for a single column."""
    mesh = grid.analysed[0].mesh
    # Neighbours in a grid's arrays are neighbours in space, so a few rows will do.
    first = mesh.size // 2 // mesh.shape[-1] * mesh.shape[-1] if len(mesh.shape) == 2 else 0
    part = slice(first, first + 3 * mesh.shape[-1])
    positions = grid.geometry.embed(mesh.x[part], mesh.y[part])
    nearest = []
    for position in positions[:: len(positions) // _SAMPLES + 1]:
        distances = np.linalg.norm(positions - position, axis=1)
        nearest += [distances[distances > 0].min()] if distances.any() else []
    return float(np.median(nearest or [0]))


def horizontal(reach: float = 1.0) -> Doubt:
    """For a distance, of which so many reach to the cut-off."""

    def advice(value: float, grid: Grid) -> str | None:
        if grid.geometry.sphere and value * reach > 8 * np.pi * EARTH_RADIUS_KM:
            return f"is in km, and circles the globe. If meant in metres, give {value / 1000:g}."
        if value * reach >= (spacing := grid_spacing(grid)) / 2:
            return None
        text = f"reaches less than half way between grid points, which are {spacing:.3g} apart."
        if not grid.geometry.sphere:
            return f"{text} It is in the units of the grid's x."
        return (
            f"{text} It is in km: for degrees give {value * _KM_PER_DEGREE:.4g}, and for radians,"
            f" as in DART, {value * EARTH_RADIUS_KM:.4g}."
        )

    return Doubt(advice)


def _vertical(value: float, grid: Grid) -> str | None:
    if grid.vertical == "pressure" and value > 40:
        return "is in ln(pressure), and spans the whole column. About 0.3 is usual for a sigma."
    steps = [
        abs(np.diff(f.levels.values)).min()
        for f in grid.analysed
        if f.levels.count > 1 and f.levels.values is not None
    ]
    if grid.vertical == "height" and steps and value < min(5, 0.02 * min(steps)):
        return (
            f"is in metres, not in ln(pressure) or km, and the levels are {min(steps):.3g} m apart."
        )
    return None


def _position(value: float, grid: Grid) -> str | None:
    if grid.vertical == "pressure" and value < 2000:
        return f"is in Pa on this grid. If it was meant in hPa, give {100 * value:g}."
    if grid.vertical == "height" and value > 20000:
        return "is in metres on this grid, not in Pa. Give 0 for sea level."
    return None


def _inflation(value: float, _: Grid) -> str | None:
    if value < 0.7:
        return (
            f"shrinks the spread, since it is a factor. For {value:.0%} more, give {1 + value:g}."
        )
    if value > 50:
        return f"is a factor. If it was meant in per cent, give {value / 100:g}."
    return None


VERTICAL, POSITION, INFLATION = Doubt(_vertical), Doubt(_position), Doubt(_inflation)
IN_DEVIATIONS = Doubt(
    lambda value, _: (
        "counts standard deviations, so it rejects most good observations. From 3 to 5 is usual."
        if 0 < value < 1
        else None
    )
)
