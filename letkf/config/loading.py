"""From a namelist and `--set` overrides to checked settings, with errors that say where."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from letkf.config.base import Group
from letkf.config.namelist import RawGroup, format_value, parse_namelist
from letkf.config.settings import Settings
from letkf.errors import InputError, did_you_mean
from letkf.text import read_text

REPEATED = ("observations", "variable")
_Schema = TypeVar("_Schema", bound=BaseModel)


def group_schemas() -> dict[str, type[Group]]:
    """Each group's class, by its name in a namelist."""
    return {
        name: (get_args(entry.annotation) or (entry.annotation,))[0]
        for name, entry in Settings.model_fields.items()
    }


def load_settings(path: Path, overrides: Iterable[str] = ()) -> Settings:
    """Read a namelist. An override is `group.key=value` or `group[2].key=value`."""
    groups = parse_namelist(read_text(path), str(path))
    if not groups:
        raise InputError(f"{path}: no namelist group in it. `letkf init` writes examples.")
    for override in overrides:
        apply_override(override, groups)
    return _validate(groups, path.absolute().parent, str(path))


def settings_from(groups: Mapping[str, Any]) -> Settings:
    """Settings from a mapping per group (a list of them for a group that repeats)."""
    raw = [
        RawGroup(name, f"argument {name}", dict(values))
        for name, content in groups.items()
        for values in ([content] if isinstance(content, Mapping) else content)
    ]
    return _validate(raw, Path.cwd())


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
    group, schema = chosen[0], group_schemas().get(name)
    annotation = schema.model_fields[key].annotation if schema and key in schema.model_fields else 0
    # A scale replaces its twin, so that either can be tried on any namelist.
    for one, other in (("_sigma", "_cutoff"), ("_cutoff", "_sigma")):
        if key.endswith(one):
            group.values.pop(key.removesuffix(one) + other, None)
    group.values.pop(key, None)
    if match[4].strip():
        group.values[key] = _typed(match[4], annotation)
        group.places[key] = place


def _typed(text: str, annotation: Any) -> Any:
    wants_text = re.search(r"\bstr\b|Path", repr(annotation))
    several = "tuple" in repr(annotation)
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


def _validate(groups: list[RawGroup], folder: Path, origin: str = "") -> Settings:
    schemas = group_schemas()
    checked: dict[str, Any] = {}
    for group in groups:
        if group.name not in schemas:
            hint = did_you_mean(group.name, schemas) or f" The groups are {', '.join(schemas)}."
            raise InputError(f"{group.place}: unknown group &{group.name}.{hint}")
        values = validate_group(schemas[group.name], group, folder)
        if group.name in REPEATED:
            checked.setdefault(group.name, []).append(values)
        elif checked.setdefault(group.name, values) is not values:
            raise InputError(f"{group.place}: &{group.name} appears twice. Merge the two.")
    return Settings.model_validate(checked, context={"folder": folder, "origin": origin})


def validate_group(schema: type[_Schema], group: RawGroup, folder: Path) -> _Schema:
    """Check one group's values. Choices may be typed in either case."""
    values = dict(group.values)
    for key, value in values.items():
        entry = schema.model_fields.get(key)
        if entry and isinstance(value, str) and "Literal" in repr(entry.annotation):
            values[key] = value.lower()
    try:
        return schema.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explain(problems[0], schema, group)) from None


def _explain(problem: Mapping[str, Any], schema: type[BaseModel], group: RawGroup) -> str:
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not problem["loc"]:
        return f"{group.place}: in &{group.name}, {cause}."
    key = str(problem["loc"][0])
    place = group.places.get(key, group.place)
    if problem["type"] == "missing":
        return f"{place}: &{group.name} needs the key {key}. Add it."
    if problem["type"] == "extra_forbidden":
        homes = [name for name, other in group_schemas().items() if key in other.model_fields]
        hint = f" It belongs in &{homes[0]}." if homes else did_you_mean(key, schema.model_fields)
        hint = hint or " `letkf reference` lists the keys."
        return f"{place}: unknown key {group.name}.{key}.{hint}"
    value = group.values.get(key)
    if isinstance(value, list) and problem["input"] is value and problem["type"].endswith("_type"):
        cause = "it takes one value (a decimal mark is a point)"
    hint = ""
    if problem["type"] == "literal_error":
        hint = did_you_mean(str(value), re.findall(r"'([^']*)'", cause))
    return f"{place}: {group.name}.{key} = {format_value(value)} is wrong: {cause}.{hint}"
