"""The maps of earlier cycles, from the pieces that `cycle.series` leaves in an output folder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.calendars import Calendar
from letkf.diagnostics.stored_maps import (
    MOST_OBSERVATIONS,
    OBSERVATION_COLUMNS,
    UNMAPPED_FATES,
    MappedVariable,
    Sample,
    sampled,
)
from letkf.io.dataset import Variable
from letkf.io.netcdf import open_netcdf
from letkf.io.series import JoinedTable, piece_name

_MOST_VALUES = 5_000_000
_FEWEST_TIMES, _MOST_TIMES = 12, 124
_MOST_OBSERVATIONS_IN_ALL = 40_000
_SUFFIXES = {"analysis": "", "spread": "_spread", "increment": "_increment"}


@dataclass(frozen=True)
class MapSeries:
    """`rasters` are (cycles, y, x), by variable and place among its levels, then by quantity."""

    cycles: list[int]
    times: list[str]
    rasters: dict[tuple[str, int], dict[str, np.ndarray]]
    observations: list[Sample]


def read_series(
    folder: Path, variables: Sequence[MappedVariable], last_cycle: int
) -> MapSeries | None:
    """Of as many times and levels as a page can hold, and first of the first variable."""

    def piece(name: str, cycle: int) -> Path:
        return folder / piece_name(name, cycle)

    if not piece("analysis-*.nc", last_cycle).exists():
        return None
    with open_netcdf(piece("analysis-*.nc", last_cycle)) as newest:
        kept = [v for v in variables if v.levels and v.name in newest.variables]
    cycles = [n for n in range(1, last_cycle + 1) if piece("analysis-*.nc", n).exists()]
    if not kept or len(cycles) < 2:
        return None
    shape = kept[0].columns.shape
    room = _MOST_VALUES // (len(_SUFFIXES) * math.prod(shape))
    most_times = min(max(room // len(kept), _FEWEST_TIMES), _MOST_TIMES)
    cycles = cycles[:: -math.ceil(len(cycles) / most_times)][::-1]
    layers = [(variable, level) for variable in kept for level in range(len(variable.levels))]
    layers = sorted(layers, key=lambda pair: pair[1] != pair[0].first_level)[: room // len(cycles)]
    rasters = {
        (variable.name, level): {q: np.full((len(cycles), *shape), np.nan, "f4") for q in _SUFFIXES}
        for variable, level in layers
    }
    times = []
    for index, cycle in enumerate(cycles):
        with open_netcdf(piece("analysis-*.nc", cycle)) as dataset:
            time = dataset.variables["time"]
            times.append(Calendar.named(time.text("calendar")).iso(float(time.raw(()))))
            for variable, level in layers:
                for quantity, suffix in _SUFFIXES.items():
                    if stored := dataset.variables.get(variable.name + suffix):
                        raster = _raster(stored, variable, level)
                        rasters[variable.name, level][quantity][index] = raster
    most = min(_MOST_OBSERVATIONS_IN_ALL // len(cycles), MOST_OBSERVATIONS)
    samples = [_sample(piece("feedback-*.npz", cycle), most) for cycle in cycles]
    return MapSeries(cycles, times, rasters, samples)


def _raster(stored: Variable, variable: MappedVariable, level: int) -> np.ndarray:
    own = [dim for dim in stored.dims if dim != variable.level_dim]
    index = tuple(slice(None) if dim in own else variable.levels[level] for dim in stored.dims)
    order = [own.index(dim) for dim in variable.column_dims if dim in own]
    values = np.asarray(stored.raw(index)).transpose(order).ravel()
    return np.where(variable.columns < 0, np.nan, values[variable.columns])


def _sample(piece: Path, most: int) -> Sample:
    if not piece.exists():
        return {}
    columns = next(JoinedTable([piece]).parts())
    columns |= {"x": columns["lon"], "y": columns["lat"]} if "lon" in columns else {}
    rows = np.flatnonzero(~np.isin(columns["fate"], [f.label.encode() for f in UNMAPPED_FATES]))
    names = np.strings.add(columns["source"][rows], columns["fate"][rows])
    _, group, counts = np.unique(names, return_inverse=True, return_counts=True)
    rows = rows[sampled(group, rows, counts, most)]
    return {name: columns[name][rows] for name in OBSERVATION_COLUMNS if name in columns}
