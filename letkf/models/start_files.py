"""A Python model's whole state, from a member's file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from letkf.errors import InputError
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.gate import GriddedInput, Role, admit
from letkf.io.ensembles.horizontal import is_horizontal
from letkf.io.ensembles.valid_time import is_dated
from letkf.models.coupling import ModelState
from letkf.models.state_arrays import restored, state_name
from letkf.units.conversion import Conversion


def _masked(first: GriddedInput, name: str) -> np.ndarray:
    """Where `grid.mask` or `grid.mask_value` hides a variable, as (levels, columns)."""
    values = first.read(name)
    return np.isnan(values) | (values == first.layout.keys.grid.mask_value)


def state_from_file(
    files: EnsembleFiles,
    member: Member,
    first: GriddedInput,
    initial: ModelState,
    parameters: Sequence[str],
) -> ModelState:
    """What the file lacks comes from the model's `initial` state, which `first` shows as a file."""
    state, layout, given = dict(initial), first.layout, files.admitted(member.files)
    stored = given.dataset.variables
    own_arrays = {state_name(v): v for v in stored.values() if state_name(v)}
    selection = given.selection(member.index)
    state |= {name: restored(variable, selection) for name, variable in own_arrays.items()}
    on_grid = [name for name in layout.shapes if name in stored]
    # The file is now in the first member's order, so that one's coordinates are its own.
    fields = {name: v for name, v in stored.items() if name in state or not is_horizontal(v)}
    dataset = replace(given.dataset, variables=fields | files.layout.coordinates)
    onto = admit(layout, dataset, Role.SAMPLE, on_grid)
    for name in on_grid:
        if name in layout.keys.units or not layout.grid.fields[name].units:
            onto.conversions[name] = given.conversions.get(name, Conversion())
        values, own = onto.read_on(name, name, member.index), np.asarray(state[name])
        if (missing := np.isnan(values)).any():  # an analysis leaves out what is masked
            missing &= name in own_arrays or _masked(first, name)
            values = np.where(missing, own.reshape(values.shape), values)
        state[name] = values.reshape(own.shape).astype(own.dtype)
    # A file's own time is no model's counter, whatever that is called.
    for name in (n for n in (*parameters, *initial) if not is_dated(stored.get(n))):
        if name in stored and name not in on_grid and name not in own_arrays:
            values, shape = restored(stored[name], selection), np.shape(initial.get(name, 0))
            if values.shape != shape:
                raise InputError(
                    f"{member}: {name} has the shape {values.shape}, and the model's has {shape}."
                    " Remake the file."
                )
            state[name] = values
    if absent := [name for name in initial if name not in stored and name not in own_arrays]:
        layout.warnings["absent from the files"] = (
            f"The members' files have no {', '.join(absent)}, so every member takes the same from"
            " the model's initial_state."
        )
    return state
