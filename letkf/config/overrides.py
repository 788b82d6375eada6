"""`--set group.key=value`: a key that replaces the namelist's."""

import re

from letkf.config.namelist import RawGroup
from letkf.config.values import Unquoted
from letkf.errors import InputError


def apply_override(override: str, groups: list[RawGroup]) -> None:
    """Set a key in its group, which is added if there is none."""
    place = f"--set {override}"
    match = re.fullmatch(r"\s*(\w+)(?:[\[(](\d+)[\])])?\.(\w+)\s*=(.*)", override, re.DOTALL)
    if match is None:
        raise InputError(f"{place}: expected group.key=value, such as cycle.cycles=100.")
    name, key = match[1].lower(), match[3].lower()
    if not any(group.name == name for group in groups):
        groups.append(RawGroup(name, place))
    chosen = [group for group in groups if group.name == name]
    if match[2]:
        if not 1 <= int(match[2]) <= len(chosen):
            raise InputError(f"{place}: the namelist has {len(chosen)} &{name}, counted from 1.")
        chosen = [chosen[int(match[2]) - 1]]
    elif len(chosen) > 1:
        raise InputError(f"{place}: &{name} repeats. Say which one: {name}[1].{key}=...")
    group = chosen[0]
    # A scale replaces its twin, so that either can be tried on any namelist.
    for one, other in (("_sigma", "_cutoff"), ("_cutoff", "_sigma")):
        if key.endswith(one):
            group.values.pop(key.removesuffix(one) + other, None)
    group.values.pop(key, None)
    if match[4].strip():
        group.values[key] = Unquoted(match[4])
        group.places[key] = place
