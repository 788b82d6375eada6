"""The places and times at which a twin experiment observes its nature run."""

from dataclasses import replace

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.derivation.search import is_flat
from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import Field, Grid, Levels, Mesh
from letkf.grid.geometry import EARTH_RADIUS_KM, REGIONAL_GAP_DEG, Geometry, western_edge
from letkf.observations.table import Observations

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples fill an interval most evenly


def _anywhere(geometry: Geometry, mesh: Mesh, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the unit square (2, n) to the range of the mesh's coordinates, keeping areas equal."""
    if not geometry.sphere:
        x, y = (
            values.min() + share * (period or np.ptp(values))
            for values, period, share in zip((mesh.x, mesh.y), geometry.period, shares, strict=True)
        )
        return x, y
    west, gap = western_edge(mesh.x)
    width = 360 - gap * (gap > REGIONAL_GAP_DEG)
    south, north = np.sin(np.radians([mesh.y.min(), mesh.y.max()]))
    sines = south + shares[1] * (north - south)
    return np.mod(west + shares[0] * width, 360), np.degrees(np.arcsin(sines))


def _stations(
    source: SourceSettings, geometry: Geometry, mesh: Mesh, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    if source.network == "grid":
        columns = np.arange(mesh.size).reshape(mesh.shape)[
            (slice(None, None, source.every),) * len(mesh.shape)
        ]
        return mesh.x[columns.ravel()], mesh.y[columns.ravel()]
    count = source.count or 0
    if source.network == "random":
        return _anywhere(geometry, mesh, rng.random((2, count)))
    if source.network == "even":
        shares = np.arange(count) * np.array([[1 / count], [_GOLDEN_RATIO]]) % 1
        return _anywhere(geometry, mesh, shares)
    x, y = (
        centres[np.arange(count) % source.clusters]
        for centres in _anywhere(geometry, mesh, rng.random((2, source.clusters)))
    )
    offsets = rng.normal(0, source.cluster_radius or 0, (count, 2))
    if not geometry.sphere:
        return x + offsets[:, 0], y + offsets[:, 1] * bool(np.ptp(mesh.y))
    moved = geometry.embed(x, y) + (offsets[:, :, None] * geometry.axes(x, y)).sum(axis=1)
    moved /= EARTH_RADIUS_KM
    latitude = np.arctan2(moved[:, 2], np.hypot(moved[:, 0], moved[:, 1]))
    return np.mod(np.degrees(np.arctan2(moved[:, 1], moved[:, 0])), 360), np.degrees(latitude)


def _field_of(source: SourceSettings, name: str, grid: Grid) -> Field:
    name = source.inputs[0] if source.inputs else name
    if name not in grid.fields and grid.quantity_units(name) is not None:
        deepest = max(grid.analysed, key=lambda field: field.levels.count)
        return replace(deepest, name=name, levels=Levels() if is_flat(name) else deepest.levels)
    if name not in grid.fields:
        hint = did_you_mean(name, grid.fields) or f" The model has {', '.join(grid.fields)}."
        raise InputError(f"observations.variable = '{name}' is not in the model's state.{hint}")
    return grid.fields[name]


def _levels(source: SourceSettings, field: Field) -> np.ndarray:
    if field.levels.count == 1:
        return np.array([np.nan])
    if source.operator == "vertical_integral":
        return np.array(source.levels if len(source.levels) == 1 else [np.nan])
    if source.levels or field.levels.values is not None:
        return np.array(source.levels or field.levels.values)
    raise InputError(
        f"The levels of {field.name} have no fixed position. Give observations.levels."
    )


def network_table(source: SourceSettings, grid: Grid, rng: np.random.Generator) -> Observations:
    """One time of a generated network, without values. All its variables share the stations."""
    tables, shared = [], None
    for name in source.variable or [field.name for field in grid.analysed]:
        field = _field_of(source, name, grid)
        if shared is None or source.network == "grid":
            shared = _stations(source, grid.geometry, field.mesh, rng)
        (x, y), levels = shared, _levels(source, field)
        columns = {"x": x.repeat(len(levels)), "y": y.repeat(len(levels))}
        columns[grid.vertical or "height"] = np.tile(levels, len(x))
        error_std = source.of_variable("error_std", name) * source.error_scale
        tables.append(
            Observations.of(
                len(x) * len(levels), variable=name, kind=name, error_std=error_std, **columns
            )
        )
    return Observations.concatenate(tables)
