"""Reading a convention file: one of ours by its name, or a user's by its path."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from letkf.config.groups.ensemble import CONVENTIONS
from letkf.conventions.schema import FORMAT_VERSION, Convention
from letkf.errors import InputError, did_you_mean
from letkf.text import read_text


@cache
def own_tables(name: str) -> dict[str, Any]:
    """One of ours, not yet checked."""
    return tomllib.loads((Path(__file__).parent / f"{name}.toml").read_text(encoding="utf-8"))


def overlaid(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The tables of a file that extends another."""
    both = (k for k in own if isinstance(own[k], dict) and isinstance(base.get(k), dict))
    return base | own | {key: overlaid(base[key], own[key]) for key in both}


def read_versioned_toml(path: Path, newest_version: int) -> dict[str, Any]:
    """A user's file. One for a later release is refused."""
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not TOML ({error}). Correct it.") from None
    if isinstance(version := tables.get("version"), int) and version > newest_version:
        raise InputError(f"{path}: has version {version}, for a newer letkf. Upgrade this one.")
    return tables


def _users_tables(path: Path) -> dict[str, Any]:
    choices = f"It takes {', '.join(CONVENTIONS)}, none, or the path of a convention file."
    if not path.is_file():
        hint = did_you_mean(path.name, CONVENTIONS)
        raise InputError(f"ensemble.convention: there is no file {path}. {choices}{hint}")
    tables = {"name": path.stem} | read_versioned_toml(path, FORMAT_VERSION)
    if (base := tables.pop("extends", None)) is None:
        return tables
    if base not in CONVENTIONS:
        raise InputError(f"{path}: extends = '{base}' is none of {', '.join(CONVENTIONS)}.")
    return overlaid(own_tables(base), tables)


def load_convention(choice: str | Path) -> Convention:
    """`choice` is a value of `ensemble.convention`."""
    if choice == "none":
        return Convention()
    try:
        return Convention(
            **(own_tables(choice) if isinstance(choice, str) else _users_tables(choice))
        )
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(
            str(part) for part in first["loc"] if isinstance(part, str) and part != "[key]"
        )
        cause = "there is no such key" if first["type"] == "extra_forbidden" else first["msg"]
        cause = cause.removeprefix("Value error, ").rstrip(".")
        raise InputError(
            f"{choice}: {place}{': ' * bool(place)}{cause}.".replace("?.", "?")
        ) from None
