"""An external model's files as a state, and back. A state keeps each file's bytes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.ensembles.assembly.state import assembled
from letkf.io.ensembles.axes import time_dimensions
from letkf.io.ensembles.gate import Role, admit
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.replace import value_range
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.ensembles.write_back import WriteBack
from letkf.io.netcdf import SIGNATURES, write_netcdf
from letkf.models.coupling import ModelState

_ESTIMATE = "letkf_estimate_"  # begins the global attribute that holds a parameter


def _entry(index: int) -> str:
    """The name in a state, and so in a checkpoint, of a file's bytes."""
    return "netcdf file" + f" {index + 1}" * bool(index)


def read_state(
    paths: Sequence[Path], layout: Layout, parameters: Sequence[str]
) -> tuple[ModelState, ValidTime | None]:
    """The fields that the run holds, the estimated parameters that the files have, and the time."""
    with assembled(paths, layout.keys.formats.open) as dataset:
        is_chosen = layout.keys.ensemble.time_index or layout.annotated(dataset).latest_record
        for variable in filter(None, map(dataset.variables.get, layout.shapes)):
            times = [dataset.sizes[dim] for dim in time_dimensions(dataset, variable)]
            if max(times, default=1) > 1 and not is_chosen:
                raise InputError(
                    f"{dataset.label}: has {max(times)} times. An external model's files must have"
                    " one, or ensemble.time_index must say which is the end of the forecast."
                )
        given = admit(layout, dataset, Role.STATE)
        if any(dataset.sizes[dim] > 1 for dim in given.member_dims):
            raise InputError(
                f"{dataset.label}: has several members. An external model's files have one."
            )
        state = {name: given.read(name) for name in layout.grid.held}
        for name in parameters:
            if (stored := dataset.attrs.get(_ESTIMATE + name.lower())) is not None:
                state[name] = np.array(float(stored))
    contents = {_entry(index): np.fromfile(path, np.uint8) for index, path in enumerate(paths)}
    return state | contents, given.time


def write_state(
    state: ModelState,
    paths: Sequence[Path],
    layout: Layout,
    parameters: Sequence[str],
    *,
    edited: int | None = None,
    increments: Path | None = None,
    time: ValidTime | None = None,
) -> ValidTime | None:
    """The files as they came, with the state's fields in the first so many. Returns their time."""
    for index, path in enumerate(paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(state[_entry(index)].tobytes())
    with assembled(paths[:edited], layout.keys.formats.edit) as dataset:
        writer = WriteBack(dataset, layout)
        writer.make_room({name: value_range(state[name]) for name in layout.shapes})
        for name in layout.shapes:
            writer.replace(0, name, state[name])
        writer.finish(0, increments, time)
    for index, path in enumerate(paths[:edited]) if parameters else ():
        if state[_entry(index)][:4].tobytes().startswith(SIGNATURES):
            with write_netcdf(path, "r+") as handle:  # for a later run that starts from this file
                handle.setncatts({_ESTIMATE + n.lower(): float(state[n]) for n in parameters})
    return writer.time
