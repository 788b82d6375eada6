"""Which of a variable's dimensions count members and times, and which time to take."""

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.keys import FileKeys
from letkf.times import from_cf, iso_time

_MEMBER_NAMES = {
    *("member", "members", "mem", "member_id", "nmem", "number", "realization", "realisation"),
    *("ens", "nens", "ensemble", "ens_member", "ensemble_member", "ensemble_members"),
}
_TIME_NAMES = {"time", "times", "t", "valid_time", "time_counter", "ocean_time", "step", "record"}


def member_dimension(dataset: Dataset, variable: Variable, named: str | None) -> str | None:
    """The variable's dimension that counts members, if it has one."""
    for dim in variable.dims:
        coordinate = dataset.variables.get(dim)
        by_cf = coordinate is not None and coordinate.text("standard_name") == "realization"
        if dim == named or (named is None and (dim.lower() in _MEMBER_NAMES or by_cf)):
            return dim
    return None


def _is_time(variable: Variable | None) -> bool:
    return variable is not None and (
        " since " in variable.text("units") or variable.dtype.kind == "M"
    )


def time_dimensions(dataset: Dataset, variable: Variable) -> list[str]:
    """The variable's dimensions that count times."""
    return [
        d for d in variable.dims if d.lower() in _TIME_NAMES or _is_time(dataset.variables.get(d))
    ]


def _times(dataset: Dataset, variable: Variable, dim: str | None) -> np.ndarray | None:
    """The valid times along a dimension or, for None, the variable's one time."""
    wrf = dataset.variables.get("Times")
    if wrf and dim and wrf.dims[0] == dim and wrf.dtype.kind == "S":
        texts = [np.asarray(row).tobytes().decode("latin-1") for row in wrf.raw(wrf.key({}))]
        try:
            dates = np.array([text.strip("\0 ").replace("_", "T") for text in texts], "M8[s]")
        except ValueError:
            return None
        return dates.astype(np.float64)
    names = ["valid_time", dim or "time", "time", *variable.text("coordinates").split()]
    for coordinate in filter(None, map(dataset.variables.get, names)):
        is_start = coordinate.text("standard_name") == "forecast_reference_time"
        if not _is_time(coordinate) or is_start or coordinate.dims not in ((dim,), ()):
            continue
        if coordinate.dims == () and dim and dataset.sizes[dim] > 1:
            continue
        if coordinate.dtype.kind == "M":
            return np.ravel(coordinate.raw(coordinate.key({}))).astype("M8[s]").astype(np.float64)
        try:
            calendar = coordinate.text("calendar") or "standard"
            return np.rint(from_cf(np.ravel(coordinate.read()), coordinate.text("units"), calendar))
        except (ValueError, OverflowError):
            continue
    return None


def choose_time(
    dataset: Dataset, variable: Variable, keys: FileKeys
) -> tuple[dict[str, int], float | None]:
    """The index to take in each time dimension, and the time there if the file tells it."""
    ensemble, selection = keys.ensemble, {}
    times = _times(dataset, variable, None)
    time = None if times is None else float(times[0])
    for dim in time_dimensions(dataset, variable):
        size, times = dataset.sizes[dim], _times(dataset, variable, dim)
        wanted = keys.time
        index = 0 if size == 1 else None
        if size > 1 and ensemble.time_index:
            index = ensemble.time_index - 1 if ensemble.time_index <= size else None
        elif size > 1 and wanted and times is not None and wanted.timestamp() in times:
            index = times.tolist().index(wanted.timestamp())
        if index is None:
            span = (
                ""
                if times is None or not size
                else f" ({iso_time(times[0])} to {iso_time(times[-1])})"
            )
            raise InputError(
                f"{dataset.label}: {variable.name} has {size} times{span}. Choose one of them with "
                "ensemble.time, or with ensemble.time_index counted from 1."
            )
        selection[dim] = index
        time = time if times is None else float(times[index])
    return selection, time
