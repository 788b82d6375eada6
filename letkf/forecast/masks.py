"""Telling masked points from broken members."""

from collections.abc import Sequence

import numpy as np

from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.parallel.slabs import State


def apply_mask_value(domain: Domain, state: State) -> None:
    """Turn the points at which every member has `grid.mask_value` into NaN."""
    value = domain.mask_value
    for field in domain.grid.analysed if value is not None else ():
        array = state[field.name]
        masked = array[0] == field.dtype.type(value)
        for member in array[1 : domain.members]:
            masked &= member == field.dtype.type(value)
        array[:, masked] = np.nan


def check_members(domain: Domain, state: State, labels: Sequence[object]) -> None:
    """Refuse a member that lacks a value where another has one.

    `labels` has a name for each trajectory.
    """
    for name, field in domain.grid.fields.items():
        array = state[name]
        somewhere = np.zeros(domain.shape(name), dtype=bool)
        whole = [bool(np.isfinite(member).all()) for member in array]
        for member in array[:1] if all(whole) else array:
            somewhere |= ~np.isnan(member)
        counts = [
            0 if fine else np.count_nonzero(somewhere & ~np.isfinite(member))
            for fine, member in zip(whole, array, strict=True)
        ]
        *broken, valid = domain.comm.sum(np.array([*counts, np.count_nonzero(somewhere)]))
        if any(broken):
            worst = int(np.argmax(broken))
            raise InputError(
                f"{labels[worst]}: {name} is missing or not finite at {broken[worst]:,} points"
                " that are not masked in every member. Remove or remake this member."
            )
        if not valid and field.analysed:
            raise InputError(
                f"{labels[0]}: {name} has no value at any point. Check ensemble.time and the masks."
            )
