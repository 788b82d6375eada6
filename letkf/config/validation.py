"""Checking the values of one group, with errors that say where."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError

from letkf.config.base import mentions
from letkf.config.namelist import RawGroup, format_value
from letkf.config.values import typed
from letkf.errors import InputError, did_you_mean

_Schema = TypeVar("_Schema", bound=BaseModel)


def validate_group(schema: type[_Schema], group: RawGroup, folder: Path) -> _Schema:
    """Check one group's values. Choices may be typed in either case, and one value is a list."""
    given, values = {}, {}
    for key, value in group.values.items():
        annotation = schema.model_fields[key].annotation if key in schema.model_fields else None
        given[key] = value = typed(value, annotation)
        if isinstance(value, str) and mentions(annotation, Literal):
            value = value.lower()
        if (
            value is not None
            and mentions(annotation, tuple, list)
            and not isinstance(value, list | tuple)
        ):
            value = [value]
        values[key] = _beside(folder, value) if mentions(annotation, Path) else value
    try:
        return schema.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explain(problems[0], schema, replace(group, values=given))) from None


def _beside(folder: Path, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_beside(folder, item) for item in value]
    return folder.absolute() / Path(value).expanduser() if isinstance(value, str | Path) else value


def _explain(problem: Mapping[str, Any], schema: type[BaseModel], group: RawGroup) -> str:
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not problem["loc"]:
        return f"{group.place}: in &{group.name}, {cause}."
    key = str(problem["loc"][0])
    place = group.places.get(key, group.place)
    if problem["type"] == "missing":
        return f"{place}: &{group.name} needs the key {key}. Add it."
    if problem["type"] == "extra_forbidden":
        hint = did_you_mean(key, schema.model_fields) or " `letkf reference` lists the keys."
        return f"{place}: unknown key {group.name}.{key}.{hint}"
    value = group.values.get(key)
    if isinstance(value, list) and problem["input"] == value and problem["type"].endswith("_type"):
        cause = "it takes one value (a decimal mark is a point)"
    hint = ""
    if problem["type"] == "literal_error":
        hint = did_you_mean(str(value), re.findall(r"'([^']*)'", cause))
    return f"{place}: {group.name}.{key} = {format_value(value)} is wrong: {cause}.{hint}"
