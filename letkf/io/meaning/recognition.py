"""Which model a state's files come from."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from letkf.config.groups.ensemble import CONVENTIONS
from letkf.conventions.loading import load_convention, own_tables
from letkf.conventions.schema import Convention, Signs, matches
from letkf.errors import InputError
from letkf.io.dataset import Dataset


def has_attributes(attrs: Mapping[str, Any], wanted: Mapping[str, str]) -> bool:
    """`wanted` has a regular expression for each."""
    return all(key in attrs and re.search(form, str(attrs[key])) for key, form in wanted.items())


def _shows(dataset: Dataset, signs: Signs) -> bool:
    return has_attributes(dataset.attrs, signs.attributes) and all(
        any(matches(name, (pattern,)) for name in present)
        for patterns, present in (
            (signs.dimensions, dataset.sizes),
            (signs.variables, dataset.variables),
        )
        for pattern in patterns
    )


def _recognised(dataset: Dataset) -> str | None:
    for name in CONVENTIONS:
        if any(_shows(dataset, Signs(**signs)) for signs in own_tables(name)["recognise"]):
            return name
    return None


def convention_of(first: Dataset, static: Dataset | None, choice: str | Path | None) -> Convention:
    """The one that is chosen, or else recognised. A member may need its grid to be recognised."""
    if choice is None:
        found = _recognised(first)
        if static and not found:
            variables, attrs = static.variables | first.variables, static.attrs | first.attrs
            found = _recognised(Dataset("", variables, attrs))
        return load_convention(found or "none")
    convention = load_convention(choice)
    is_shown = any(_shows(first, signs) for signs in convention.recognise)
    if choice in CONVENTIONS and not is_shown and (found := _recognised(first)):
        raise InputError(
            f"ensemble.convention is '{choice}', but {first.label} is a file of"
            f" {own_tables(found)['name']}. Remove the key, or check the files."
        )
    return convention
