"""Distances that suit a grid, as starting values for perturbations and for localization."""

import numpy as np

from letkf.grid.fields import Field, Grid
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.observations.vertical import is_ocean

_SAMPLES = 15
_SPACINGS, _LEVELS = 5.0, 3.0  # in a horizontal and in a vertical scale
_SYNOPTIC_KM, _LN_PRESSURE = 1000.0, 0.3
_MOST_HEIGHT_M, _MOST_DEPTH_M = 2500.0, 200.0
_LEAST_HEIGHT_M = 10.0  # a run takes a scale below 10 for ln(pressure)


def rounded(value: float, digits: int = 2) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def _positions(grid: Grid) -> np.ndarray:
    mesh = grid.analysed[0].mesh
    positions = grid.geometry.embed(mesh.x, mesh.y)
    return positions[np.isfinite(positions).all(axis=1)]


def spacing(grid: Grid) -> float:
    """The median distance from a column to its nearest neighbour; 0 for a single column."""
    positions, nearest = _positions(grid), []
    for column in np.random.default_rng(0).integers(len(positions), size=_SAMPLES):
        distances = np.linalg.norm(positions - positions[column], axis=1)
        # The points of a pole differ only by rounding.
        apart = distances[distances > 1e-9 * distances.max()]
        nearest += [apart.min()] if len(apart) else []
    return float(np.median(nearest or [0]))


def horizontal_scale(grid: Grid) -> float | None:
    """In km on the sphere, and else in the grid's units. None for a single column."""
    if not (step := spacing(grid)):
        return None
    extent = float(np.ptp(_positions(grid), axis=0).max())
    longest = min(extent / 4, _SYNOPTIC_KM if grid.geometry.sphere else np.inf)
    return rounded(max(step, min(_SPACINGS * step, longest)))


def level_positions(files: EnsembleFiles, member: Member, field: Field) -> np.ndarray | None:
    """In ln Pa or m. Where they vary, each level's mean. None where they have no position."""
    grid, levels = files.layout.grid, field.levels
    if levels.field is None:
        return None if levels.values is None else grid.scaled(levels.values)
    means = np.full(levels.count, np.nan)
    for number, level in enumerate(files.read(member, levels.field)):
        if len(known := (scaled := grid.scaled(level))[np.isfinite(scaled)]):
            means[number] = known.mean()
    placed = np.flatnonzero(np.isfinite(means))
    return np.interp(np.arange(levels.count), placed, means[placed]) if len(placed) else None


def vertical_scale(files: EnsembleFiles, member: Member) -> float | None:
    """In ln(pressure) or m. None unless some variable has several levels with a position."""
    grid = files.layout.grid
    layered = [field for field in grid.analysed if field.levels.count > 1 and field.levels.placed]
    if not layered:
        return None
    if grid.vertical == "pressure":
        return _LN_PRESSURE
    positions = level_positions(files, member, max(layered, key=lambda f: f.levels.count))
    step = 0.0 if positions is None else float(np.median(abs(np.diff(positions))))
    scale = min(_LEVELS * step, max(step, _MOST_DEPTH_M if is_ocean(grid) else _MOST_HEIGHT_M))
    return rounded(max(scale, _LEAST_HEIGHT_M))
