"""Telling masked points from broken members."""

import re
from collections.abc import Sequence

import numpy as np

from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.forecast.plausibility import implausible_members, warn_of_copies
from letkf.parallel.slabs import State


def apply_mask_value(domain: Domain, state: State) -> None:
    """Turn the points at which every member has `grid.mask_value`, or its land value, into NaN."""
    for field in (*domain.grid.analysed, *domain.grid.supporting.values()):
        value = field.land_value if domain.mask_value is None else domain.mask_value
        if value is None or field.name not in state:
            continue
        array = state[field.name]
        masked = array[0] == field.dtype.type(value)
        for member in array[1 : domain.members]:
            masked &= member == field.dtype.type(value)
        # An ocean at rest has currents of zero, and is not all land.
        if domain.mask_value is not None or domain.comm.any(not masked.all()):
            array[:, masked] = np.nan


def check_members(domain: Domain, state: State, labels: Sequence[object]) -> None:
    """Refuse a member that lacks a value where another has one, or is unlike all the others.

    `labels` has a name for each trajectory. `state` may have only some of the fields.
    """
    for name, array in state.items():
        field = domain.grid.held[name]
        somewhere = np.zeros(domain.shape(name), dtype=bool)
        whole = [bool(np.isfinite(member).all()) for member in array]
        for member in array[:1] if all(whole) else array:
            somewhere |= ~np.isnan(member)
        counts = [
            0 if fine else np.count_nonzero(somewhere & ~np.isfinite(member))
            for fine, member in zip(whole, array, strict=True)
        ]
        *broken, valid = domain.comm.sum(np.array([*counts, np.count_nonzero(somewhere)]))
        if any(broken) and _has_partial_layers(domain, name, array, broken, valid):
            domain.partial.add(name)
        elif any(broken):
            worst = int(np.argmax(broken))
            domain.share_notices()  # which say what was taken for missing
            raise InputError(
                f"{labels[worst]}: {name} is missing or not finite at {broken[worst]:,} points"
                " that are not masked in every member. A fill value, or one outside valid_range,"
                " counts as missing. Remove or remake this member, or if it may lack layers, say"
                " where it has them with `present_where` in &variable."
            )
        if not valid and field.analysed:
            raise InputError(
                f"{labels[0]}: {name} has no value at any point. Check ensemble.time, the masks "
                f"and any valid_range."
            )
    for k, flaw in implausible_members(domain, state, labels).items():
        domain.share_notices()
        about = [t for t in domain.inferences.by_subject.values() if t.startswith(f"{labels[k]}: ")]
        raise InputError(" ".join([f"{labels[k]}: {flaw}. Remove or remake this member.", *about]))
    if state.keys() >= domain.grid.fields.keys():
        warn_of_copies(domain, state, labels)
        _warn_of_unmasked_land(domain, state)
        warn_of_idle_mask_value(domain, state)


def _has_partial_layers(
    domain: Domain, name: str, array: np.ndarray, lacking: Sequence[int], valid: int
) -> bool:
    """Whether values that only some members have are layers or categories, and no damage.

    Unless a formula says so, several members must lack some, and none may lack most.
    """
    if domain.comm.any(bool(np.isinf(array).any())):
        return False
    if domain.grid.held[name].partial:
        return True
    is_usual = array.shape[1] > 1 and np.count_nonzero(lacking) > 1 and max(lacking) < valid / 2
    if is_usual:
        domain.warnings.add(
            f"Some levels of {name} have values in only some members, as below the ground or in a"
            " category that has vanished. Those points are left as they are."
        )
    return bool(is_usual)


def warn_of_idle_mask_value(domain: Domain, state: State) -> None:
    """`state` is one to which it has been applied."""
    masked = (np.isnan(state[field.name][0]).any() for field in domain.grid.analysed)
    if domain.mask_value is not None and not domain.comm.any(any(masked)):
        domain.warnings.add("grid.mask_value has no effect, since no point has it in every member.")


def _warn_of_unmasked_land(domain: Domain, state: State) -> None:
    """A value that members share and that is no measure, as 0 among kelvins or in sea water."""
    for name in (f.name for f in domain.grid.analysed if f.name not in domain.parameters):
        first, last = state[name][0], state[name][domain.members - 1]
        in_sea = re.match("sea_.*(temperature|salinity)", domain.grid.fields[name].standard_name)
        for value in dict.fromkeys([*_range(domain, first), *[0.0] * bool(in_sea)]):
            shared = (first == value) & (last == value)
            if domain.comm.sum(np.array([np.count_nonzero(shared)]))[0] > 1:
                lowest, highest = _range(domain, first[~shared])
                gap = max(lowest - value, value - highest)
                if gap > 3 * (highest - lowest) > 0 or (in_sea and value == 0):
                    domain.warnings.add(
                        f"{name} is exactly {value:g} at some points, unlike all its other values."
                        f" If that marks land or no data, set grid.mask_value = {value:g}."
                    )


def _range(domain: Domain, values: np.ndarray) -> tuple[float, float]:
    own = (
        np.fmin.reduce(values, None, initial=np.inf),
        np.fmax.reduce(values, None, initial=-np.inf),
    )
    lowest, highest = zip(*domain.comm.allgather(own), strict=True)
    return float(min(lowest)), float(max(highest))
