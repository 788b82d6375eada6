"""From where each variable's columns and levels lie to the fields of one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from letkf.errors import InputError
from letkf.grid.fields import Field, Grid, Levels, VerticalKind
from letkf.grid.geometry import Geometry
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.axes import time_dimensions
from letkf.io.ensembles.horizontal import Columns
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.vertical import Coordinate, LevelFinder


@dataclass(frozen=True)
class Arrangement:
    """Where a field's levels and columns are among a variable's dimensions."""

    columns: Columns
    level_dim: str | None
    coordinate: Coordinate | None
    level_count: int = 1

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions in the order of a field's array."""
        return (*filter(None, [self.level_dim]), *self.columns.dims)

    @property
    def sizes(self) -> dict[str, int]:
        """The same with their lengths."""
        levels = {self.level_dim: self.level_count} if self.level_dim else {}
        return levels | dict(zip(self.columns.dims, self.columns.mesh.array_shape, strict=False))


def level_dimension(
    dataset: Dataset, variable: Variable, columns: Columns, fixed: dict[str, int]
) -> str | None:
    """The one dimension that is left beside those of columns, members and times."""
    taken = {*columns.dims, *fixed, *time_dimensions(dataset, variable)}
    rest = [dim for dim in variable.dims if dim not in taken]
    long = [dim for dim in rest if dataset.sizes[dim] > 1]
    if len(long) > 1:
        raise InputError(
            f"{dataset.label}: {variable.name} has {' and '.join(long)} beside its columns, and"
            " only one can count levels. If one counts members, name it in"
            " ensemble.member_dimension."
        )
    return next(iter(long or [dim for dim in rest if dim in dataset.variables]), None)


def make_grid(
    dataset: Dataset,
    arrangements: dict[str, Arrangement],
    analysed: Sequence[str],
    keys: FileKeys,
    level_finder: LevelFinder,
    warnings: dict[str, str],
) -> Grid:
    """A vertical coordinate that varies becomes a field too, and is added to `arrangements`."""
    if len({arrangement.columns.sphere for arrangement in arrangements.values()}) > 1:
        raise InputError(
            f"{dataset.label}: only some of {', '.join(arrangements)} have longitude and"
            " latitude. Name those of all in grid.longitude and grid.latitude."
        )
    by_depth = sorted(arrangements.values(), key=lambda p: -dataset.sizes.get(p.level_dim or "", 1))
    # What one source's operator reads must not decide how the others are localized.
    ranked = sorted(by_depth, key=lambda p: all(p is not arrangements[n] for n in analysed))
    kind: VerticalKind | None = next((p.coordinate.kind for p in ranked if p.coordinate), None)
    fields: dict[str, Field] = {}
    derived: dict[str, Field] = {}
    shared: dict[tuple, Levels] = {}
    for name, arrangement in list(arrangements.items()):
        variable = dataset.variables[name]
        mesh = arrangement.columns.mesh
        coordinate = arrangement.coordinate
        levels = Levels(dataset.sizes.get(arrangement.level_dim or "", 1))
        if coordinate and coordinate.kind != kind:
            warnings[f"levels {name}"] = (
                f"{name} has {coordinate.kind} levels in a grid of {kind}, so it is neither "
                "interpolated nor localized vertically."
            )
        elif coordinate and coordinate.varies:
            label = f"{kind} on {' '.join((*arrangement.dims, *arrangement.columns.coordinates))}"
            levels = replace(levels, field=label)
            arrangements[label] = arrangement
        elif coordinate:
            levels = replace(levels, values=coordinate.evaluate(lambda _: np.ones(1))[:, 0])
            _check_levels(dataset.label, name, levels, coordinate.kind)
            if levels.values is not None and levels.count == 1:
                layer = level_finder.layer(variable, coordinate, float(levels.values[0]))
                levels = replace(levels, layer=layer)
        key = (mesh, arrangement.level_dim, levels.field, str(levels.values), levels.layer)
        levels = shared.setdefault(key, levels)
        units = keys.units.get(name) or variable.text("units")
        fields[name] = Field(
            name,
            mesh,
            levels,
            variable.real_dtype,
            units,
            name in analysed,
            variable.text("standard_name"),
        )
        if levels.field:
            derived.setdefault(
                levels.field, Field(levels.field, mesh, levels, variable.real_dtype, "", False)
            )
    geometry = Geometry(by_depth[0].columns.sphere, keys.grid.periods)
    axes = (p.coordinate.sources for p in ranked if p.coordinate and len(p.coordinate.terms) == 1)
    names = [dataset.variables[source].text("standard_name") for source in next(axes, ())]
    units = by_depth[0].columns.length_units
    return Grid(geometry, fields | derived, kind, units, above_ground=names == ["height"])


def _check_levels(label: str, name: str, levels: Levels, kind: VerticalKind) -> None:
    assert levels.values is not None
    steps = np.diff(levels.values)
    ordered = (steps > 0).all() or (steps < 0).all()
    if (
        len(levels.values) != levels.count
        or not ordered
        or (kind == "pressure" and levels.values.min() <= 0)
    ):
        raise InputError(
            f"{label}: the {levels.count} levels of {name} need a {kind} each, rising or falling "
            f"throughout, but have {levels.values.tolist()[:8]}. Check grid.vertical."
        )
