"""`--set group.key=value`: a key that replaces the namelist's."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from letkf.config.base import mentions
from letkf.config.namelist import RawGroup
from letkf.errors import InputError


@dataclass(frozen=True)
class Unquoted:
    """What follows the `=`. Whether `1` is a number or a name depends on who declares the key."""

    text: str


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


def typed(value: Any, annotation: Any) -> Any:
    """A value as a namelist would give it to a key of that type."""
    if not isinstance(value, Unquoted):
        return value
    text = value.text
    wants_text = mentions(annotation, str, Path)
    several = mentions(annotation, tuple, list)
    parts = re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", text)
    items: list[Any] = []
    for part in map(str.strip, [text] if wants_text and not several else parts):
        if len(part) > 1 and part[0] == part[-1] and part[0] in "'\"":
            items.append(part[1:-1])
        elif wants_text:
            items.append(part)
        elif part.lower().strip(".") in ("true", "false", "t", "f"):
            items.append(part.lower().strip(".")[0] == "t")
        elif re.fullmatch(r"[-+]?\d+", part):
            items.append(int(part))
        elif re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([de][-+]?\d+)?", part, re.IGNORECASE):
            items.append(float(part.lower().replace("d", "e")))
        else:
            items.append(part)
    return items[0] if len(items) == 1 else items
