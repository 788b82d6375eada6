"""What a value without quotes means: text for a key that takes text, else what Fortran reads."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from letkf.config.base import mentions

_KIND = r"(?:_(?:4|8|16|[a-z]\w*))?"  # as in 1.1_8 and 1.1_dp; 1_000 is no number
_INTEGER = re.compile(rf"([-+]?\d+){_KIND}")
_REAL = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d+))?{_KIND}")
_LOGICAL = re.compile(r"\.?([tf])\.?|\.?(true|false)\.?|\.([tf])\w*\.?")


@dataclass(frozen=True)
class Word:
    """One value in a namelist that has no quotes."""

    text: str


@dataclass(frozen=True)
class Unquoted:
    """All that follows the `=` of a `--set`."""

    text: str


def fortran_value(text: str) -> bool | int | float | str:
    """The logical value or the number that the text spells, or else the text."""
    lower = text.lower()
    if _LOGICAL.fullmatch(lower):
        return lower.lstrip(".").startswith("t")
    if integer := _INTEGER.fullmatch(lower):
        return int(integer[1])
    if real := _REAL.fullmatch(lower):
        return float(f"{real[1]}e{real[2] or real[3] or 0}")
    return float(text) if re.fullmatch(r"[-+]?(nan|inf|infinity)", lower) else text


def _split(text: str, whole: bool) -> list[Word | str]:
    parts = [text] if whole else re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", text)
    return list(map(_part, map(str.strip, parts)))


def _part(text: str) -> Word | str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return text if text.lower() in ("nan", "inf") else Word(text)  # text needs no quotes here


def typed(value: Any, annotation: Any) -> Any:
    """A value as a key of that type takes it."""
    wants_text = mentions(annotation, str, Path)
    if isinstance(value, Unquoted):
        items = _split(value.text, wants_text and not mentions(annotation, tuple, list))
        value = items[0] if len(items) == 1 else items
    if isinstance(value, list):
        return [typed(item, annotation) for item in value]
    if not isinstance(value, Word):
        return value
    if wants_text and value.text.lower() not in (".true.", ".false."):
        return value.text
    return fortran_value(value.text)
