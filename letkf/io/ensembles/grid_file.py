"""`grid.file`, brought onto the members' dimensions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from letkf.config.groups.grid import GridSettings
from letkf.conventions.schema import Convention
from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.alignment import Alignment, Axes, align
from letkf.io.ensembles.axes import time_dimensions
from letkf.io.ensembles.horizontal import ColumnFinder, has_holes
from letkf.io.ensembles.valid_time import ValidTime, valid_times
from letkf.io.ensembles.vertical import levels_by_dimension


def _at_one_time(static: Dataset, variable: Variable, time: ValidTime | None) -> Variable:
    """Without dimensions of length 1, and at the members' time if it has several that differ."""
    sizes = dict(zip(variable.dims, variable.shape, strict=True))
    several = [dim for dim in time_dimensions(static, variable) if sizes[dim] > 1]
    kept = [dim for dim in variable.dims if sizes[dim] != 1 and dim not in several]

    def raw(key: tuple) -> np.ndarray:
        selection = dict.fromkeys(variable.dims, 0) | dict(zip(kept, key, strict=True))
        if not several:
            return variable.raw(variable.key(selection))
        options = [
            dict(zip(several, i, strict=True)) for i in np.ndindex(*(sizes[dim] for dim in several))
        ]
        times = valid_times(static, variable, several)
        now = [o for o in options if time and times and any(map(time.same_as, times.at(o)))]
        first, *rest = (variable.raw(variable.key(selection | o)) for o in now[:1] or options)
        if any(first.tobytes() != other.tobytes() for other in rest):
            raise InputError(
                f"{static.label}: {variable.name} changes with time, and none of its times is the"
                " members'. Give a grid.file with one time."
            )
        return first

    return replace(variable, dims=tuple(kept), shape=tuple(sizes[dim] for dim in kept), raw=raw)


def aligned_grid_file(
    static: Dataset,
    first: Dataset,
    fields: Sequence[Variable],
    fixed: Mapping[str, int],
    time: ValidTime | None,
    keys: GridSettings,
    convention: Convention,
) -> tuple[dict[str, Variable], Alignment]:
    """Its variables on the dimensions of some `fields` of the first member, which is at `time`."""
    variables = {name: _at_one_time(static, v, time) for name, v in static.variables.items()}
    static = replace(static, variables=variables)
    # Coordinates that the namelist takes from this file stand in for the members' own, faulty ones.
    overrides = any(name in variables for name in keys.longitude)
    nominal_axes = convention.files.nominal_axes
    has_points = any(
        set(points.longitude) & variables.keys() for points in convention.points.values()
    )
    finder = ColumnFinder(first, dict(fixed), keys.as_far_as_in(first.variables))
    columns = [found for variable in fields for found in finder.own(variable)] * (not nominal_axes)
    columns = [found for found in columns if not (has_points and has_holes(found))]
    sizes = {d: first.sizes[d] for variable in fields for d in variable.dims if d not in fixed}
    wanted = Axes(first.label, sizes, columns, first.variables, levels_by_dimension(first, keys))
    candidates = ColumnFinder(static, {}, keys.as_far_as_in(variables)).all() if columns else []
    elsewhere = first.sizes.keys() - sizes.keys()  # as the members' other staggered dimensions
    own_sizes = {d: n for d, n in static.sizes.items() if d not in elsewhere}
    candidates = [c for c in candidates if set(c.dims) <= own_sizes.keys()]
    own = Axes(static.label, own_sizes, candidates, variables, levels_by_dimension(static, keys))
    alignment = Alignment()
    align(alignment, own, wanted, keys.periods)
    if alignment.misfits and overrides:
        alignment = Alignment()
        align(alignment, replace(own, columns=[]), wanted, keys.periods)
    # Its copies of the members' coordinates would make a second mesh of the same points.
    copies = alignment.matched - {*keys.longitude, *keys.latitude}
    return {n: alignment.applied(v) for n, v in variables.items() if n not in copies}, alignment
