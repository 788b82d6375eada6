"""Which of a variable's dimensions count members and times, and which time to take."""

from collections.abc import Sequence

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.valid_time import ValidTime, is_dated, valid_times
from letkf.times import iso_time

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


def time_dimensions(dataset: Dataset, variable: Variable) -> list[str]:
    """The variable's dimensions that count times."""
    return [
        d for d in variable.dims if d.lower() in _TIME_NAMES or is_dated(dataset.variables.get(d))
    ]


def _choose_time(
    dataset: Dataset, variable: Variable, keys: FileKeys, any_time: bool
) -> tuple[dict[str, int], ValidTime | None]:
    """The index to take in each time dimension, and the time there if the file tells it.

    With `any_time`, the members in the file need not share one.
    """
    dims, sizes = time_dimensions(dataset, variable), dataset.sizes
    members = member_dimension(dataset, variable, keys.ensemble.member_dimension)
    dims = [dim for dim in dims if dim != members]
    times = valid_times(dataset, variable, [*dims, *filter(None, [members])])
    number, wanted = keys.ensemble.time_index, keys.time and iso_time(keys.time.timestamp())
    options = [
        dict(zip(dims, index, strict=True)) for index in np.ndindex(*(sizes[dim] for dim in dims))
    ]
    count = len(options)
    if count > 1 and number:
        options = [o for o in options if all(sizes[d] == 1 or o[d] == number - 1 for d in dims)]
    elif count > 1:
        timed = [o for o in options if times and times.at(o)]
        options = [o for o in timed if times and list(map(str, times.at(o))) == [wanted]][:1]
        if dataset.latest_record and times and timed and not options:
            options = [max(timed, key=lambda option: times.at(option)[0].value)]
    if not options:
        known = times.at({}) if times and times.like.calendar else []
        span = f" ({known[0]} to {known[-1]})" if known else ""
        raise InputError(
            f"{dataset.label}: {variable.name} has {count} times{span}. Choose one of them with "
            "ensemble.time, or with ensemble.time_index counted from 1."
        )
    found = times.at(options[0]) if times else []
    if len(found) > 1 and found[0].calendar and not any_time:
        raise InputError(
            f"{dataset.label}: its members are at different times, from {found[0]} to {found[-1]}."
            " Give members of one time."
        )
    return options[0], next(iter(found), None)


def choose_state(
    dataset: Dataset, names: Sequence[str], keys: FileKeys, any_time: bool = False
) -> tuple[dict[str, int], list[str], ValidTime | None]:
    """For some variables: the index in each time dimension, the dimensions that count members,
    and the time. With `any_time`, they need not share one."""
    fixed: dict[str, int] = {}
    member_dims, times = set(), list[ValidTime]()
    for variable in (dataset.variables[name] for name in names):
        index, time = _choose_time(dataset, variable, keys, any_time)
        fixed |= index
        times += [time] if time else []
        member_dims.add(member_dimension(dataset, variable, keys.ensemble.member_dimension))
    dates = {str(time) for time in times if time.calendar}
    if keys.ensemble.time and not keys.cycling:
        dates.add(iso_time(keys.ensemble.time.timestamp()))
    if len(dates) > 1 and not any_time:
        raise InputError(
            f"{dataset.label}: {', '.join(names)} are not all there at one time, or not at "
            "ensemble.time. Choose a time that all of them have."
        )
    time = min(times, key=lambda time: time.calendar is None, default=None)
    return fixed, sorted(filter(None, member_dims)), time
