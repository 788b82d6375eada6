"""Finding a description: one of ours by its name or by a file's signs, or a user's by its path."""

import re
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from letkf.conventions.loading import overlaid, read_versioned_toml
from letkf.conventions.schema import matches
from letkf.errors import InputError, did_you_mean
from letkf.io.dataset import Dataset
from letkf.io.observations.described.keys import PRODUCTS
from letkf.io.observations.described.schema import FORMAT_VERSION, Description, Signs
from letkf.io.observations.described.stored import whole_texts

_LONGEST_SIGN = 256


@cache
def _own_tables(name: str) -> dict[str, Any]:
    path = Path(__file__).parent / "products" / f"{name}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _users_tables(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(
            f"observations.description: there is no file {path}. It takes the path of a"
            f" description, or one of {', '.join(PRODUCTS)}.{did_you_mean(path.name, PRODUCTS)}"
        )
    return {"name": path.name} | read_versioned_toml(path, FORMAT_VERSION)


def load_description(choice: str | Path) -> Description:
    """`choice` is a value of `observations.description`."""
    tables = dict(_own_tables(choice) if isinstance(choice, str) else _users_tables(choice))
    base = tables.pop("extends", None)
    while base is not None:
        if base not in PRODUCTS:
            raise InputError(f"{choice}: extends = '{base}' is none of {', '.join(PRODUCTS)}.")
        inherited = {key: table for key, table in _own_tables(base).items() if key != "signs"}
        base = inherited.pop("extends", None)
        tables = overlaid(inherited, tables)
    try:
        return Description(**tables)
    except ValidationError as error:
        first = error.errors()[0]
        parts = (part for part in first["loc"] if isinstance(part, str) and part != "str")
        place = ".".join(parts)
        cause = "there is no such key" if first["type"] == "extra_forbidden" else first["msg"]
        cause = cause.removeprefix("Value error, ").rstrip(".")
        raise InputError(
            f"{choice}: {place}{': ' * bool(place)}{cause}.".replace("?.", "?")
        ) from None


def has_signs(dataset: Dataset, alternatives: Sequence[Signs]) -> bool:
    """Whether a file has all the signs of one alternative, if there is any."""
    return not alternatives or any(_has_all(dataset, signs) for signs in alternatives)


def _has_all(dataset: Dataset, signs: Signs) -> bool:
    def has(form: str) -> bool:
        return any(matches(name, (form,)) for name in dataset.variables)

    def text(name: str) -> str:
        variable = dataset.variables[name]
        is_short = len(variable.shape) <= 1 and sum(variable.shape) <= _LONGEST_SIGN
        return " ".join(whole_texts(variable, dataset.label)) if is_short else ""

    return (
        dataset.variables.keys() >= signs.texts.keys()
        and all(map(has, signs.variables))
        and not any(map(has, signs.without))
        and dataset.attrs.keys() >= signs.attributes.keys()
        and all(dim in dataset.sizes for dim in signs.dimensions)
        and all(re.search(form, str(dataset.attrs[k])) for k, form in signs.attributes.items())
        and all(re.search(form, text(name)) for name, form in signs.texts.items())
    )


def _own_signs(tables: dict[str, Any]) -> list[Signs]:
    given = tables["signs"]
    return [Signs(**signs) for signs in (given if isinstance(given, list) else [given])]


def recognised_product(dataset: Dataset) -> str | None:
    """The first of ours whose signs a file has."""
    fitting = (n for n in PRODUCTS if has_signs(dataset, _own_signs(_own_tables(n))))
    return next(fitting, None)


def refusal(dataset: Dataset) -> str | None:
    """Why a relative of our products is not read. A general reader might misread it."""
    entries = _own_tables("refused")["refused"]
    return next((e["reason"] for e in entries if has_signs(dataset, _own_signs(e))), None)
