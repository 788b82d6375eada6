"""Fortran namelist syntax: from text to plain values with their line numbers, and back."""

import contextlib
import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import f90nml

from letkf.config.values import Word
from letkf.errors import InputError

_START = re.compile(r"[ \t]*[&$](?!end\b)([a-z]\w*)", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_TOKEN = re.compile(
    rf"(?P<text>{_QUOTED})|(?P<comment>[!#][^\n]*)"
    r"|(?P<end>/|[&$]end\b|\$(?!\w))|(?P<key>[a-z][\w%]*)\s*(?P<index>\([^)]*\))?\s*="
    r"""|(?P<bad>[&$'"=;])|[^\s,'"!#/&$=;]+|[\s,]+""",
    re.IGNORECASE,
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u2212": "-", "\u200b": ""})


_BARE = "\x01"  # marks a word that had no quotes, on its way through f90nml


@dataclass
class RawGroup:
    """One group as typed. `places` says where each key was set, for messages."""

    name: str
    place: str
    values: dict[str, Any] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)


def parse_namelist(text: str, file_name: str) -> list[RawGroup]:
    """The groups in order. Text between groups is ignored, as Fortran does."""
    # Quoted text stays as it is.
    text = re.sub(
        rf"({_QUOTED})|[\u00a0\u2212\u200b]", lambda m: m[1] or m[0].translate(_LOOKALIKES), text
    )
    groups, at = [], 0
    while at < len(text):
        start = _START.match(text, at)
        if start:
            group, at = _parse_group(text, start, file_name)
            groups.append(group)
            continue
        end = text.find("\n", at) % (len(text) + 1)
        if groups and re.match(r"[ \t,]*[a-z]\w*\s*=", text[at:end], re.IGNORECASE):
            raise InputError(
                f"{_place(text, at, file_name)}: `{text[at:end].strip()}` stands outside any "
                "group, so it would be ignored. Move it before the group's `/`, or put `!` first."
            )
        at = end + 1
    return groups


def _place(text: str, at: int, file_name: str) -> str:
    return f"{file_name}, line {text.count(chr(10), 0, at) + 1}"


def _parse_group(text: str, start: re.Match[str], file_name: str) -> tuple[RawGroup, int]:
    group = RawGroup(start[1].lower(), _place(text, start.start(), file_name))
    typed: dict[str, str] = {}
    key = None
    for token in _TOKEN.finditer(text, start.end()):
        place = _place(text, token.start(), file_name)
        if token["end"]:
            if re.match(r"[\w.*]", text[token.end() : token.end() + 1]):
                raise InputError(f"{place}: a `/` ends &{group.name} here. Put paths in quotes.")
            for name, assignments in typed.items():
                group.values[name] = _value(name, assignments, group.places[name])
            group.values = {name: v for name, v in group.values.items() if v is not None}
            return group, token.end()
        if token["bad"] in ("&", "$"):
            break
        if token["key"]:
            key, index = token["key"].lower(), token["index"] or ""
            if key in typed and not index:
                raise InputError(
                    f"{place}: {group.name}.{key} is set twice (first at {group.places[key]}). "
                    "Remove one."
                )
            group.places[key] = place
            # Fortran lets q(1) = 1, 2, 3 run on into later elements; f90nml needs q(1:) for that.
            index = re.sub(r"^\(\s*(\d+)\s*\)$", r"(\1:)", index)
            typed[key] = f"{typed.get(key, '')} value{index} ="
        elif token["comment"] or (key is None and not token[0].strip(", \t\n")):
            continue
        elif token["bad"] or key is None or (not token["text"] and not token[0].isascii()):
            raise InputError(
                f"{place}: cannot read `{token[0]}` in &{group.name}. Expected key = value, with "
                "commas between values and text between straight quotes on one line."
            )
        else:
            word = token[0] if token["text"] else _marked(token[0])
            typed[key] += f" {word}" if typed[key].endswith("=") else word
    raise InputError(f"{group.place}: &{group.name} is never closed. End it with `/`.")


def _marked(word: str) -> str:
    """f90nml lays out the elements and repeats. What a word means depends on its key's type."""
    repeat, rest = re.fullmatch(r"(\d+\*)?(.*)", word, re.DOTALL).groups("")  # type: ignore[union-attr]
    return f"{repeat}'{_BARE}{rest}'" if rest.strip(", \t\n") else word


def _item(text: str | None) -> Word | str | None:
    return text and (Word(text[1:]) if text.startswith(_BARE) else text.strip())


def _value(key: str, assignments: str, place: str) -> Any:
    parser = f90nml.Parser()
    parser.global_start_index = 1
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("error")
            value = parser.reads("&g " + assignments.rstrip(", \t\n") + " /")["g"].get("value")
    except Exception:  # f90nml signals bad syntax by many kinds of exception
        raise InputError(f"{place}: cannot read the value of {key}. Check its syntax.") from None
    if isinstance(value, list) and None in value:
        raise InputError(f"{place}: {key} has a gap. Give every element, from the first.")
    return list(map(_item, value)) if isinstance(value, list) else _item(value)


def format_value(value: Any) -> str:
    """A value as it is typed in a namelist."""
    if isinstance(value, list | tuple):
        return ", ".join(map(format_value, value))
    if isinstance(value, bool):
        return ".true." if value else ".false."
    if isinstance(value, int | float):
        return repr(value)
    text = value.isoformat() if isinstance(value, datetime) else str(value)
    return "'" + text.replace("'", "''") + "'"


def format_group(name: str, values: Mapping[str, Any]) -> str:
    """A group as it is typed. Absent values are left out."""
    lines = [
        f"  {key} = {format_value(v)}\n" for key, v in values.items() if v not in (None, (), [])
    ]
    return f"&{name}\n{''.join(lines)}/\n"
