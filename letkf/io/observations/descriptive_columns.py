"""The columns by which a converted file keeps what its first reader knew of each row."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.io.observations.contents import Contents, Meaning
from letkf.observations.platforms import Platform
from letkf.observations.table import distinct_rows
from letkf.quantities.table import ALIASES, QUANTITIES

TEXT_COLUMNS = ("standard_name", "platform", "qc_verdict", "level_status", "pairing")
_SURFACE, _UNKNOWN_LEVEL = b"surface", b"unknown"
_VERDICTS = (b"good", b"evaluate_only", b"above_limit", b"bad")
_BY_NAME, _BY_QUANTITY, _EITHER = _PAIRINGS = (b"name", b"quantity", b"either")


def _by_kind(kinds: np.ndarray, values: Mapping[bytes, Any], absent: Any) -> np.ndarray:
    which = np.zeros(len(kinds), np.int32)
    for number, kind in enumerate(values, 1):
        which[kinds == kind] = number
    return np.array([absent, *values.values()])[which]


def standard_name_of(contents: Contents, kind: bytes) -> str:
    """The reader's, or else the kind itself if that is a quantity's name."""
    name = kind.decode("utf-8", "replace")
    if kind in contents.meanings:
        return contents.meanings[kind].standard_name
    return name if name in QUANTITIES or name in ALIASES else ""


def _implied_pairing(kind: bytes, standard_name: bytes) -> bytes:
    """In a table without that column."""
    return _BY_NAME if standard_name in (b"", kind) else _EITHER


def _pairing(meaning: Meaning | None) -> bytes:
    if meaning is None or meaning.chosen:
        return _BY_NAME
    return _EITHER if meaning.may_name_variable else _BY_QUANTITY


def descriptive_columns(
    contents: Contents, qc_limit: float | None, renamed: bool
) -> dict[str, np.ndarray]:
    """`standard_name`, and those of the others that hold something.

    `renamed` says that the kinds are written under names which the user has given them.
    """
    kinds, meanings = contents.table.kind, contents.meanings.items()
    names = {kind: standard_name_of(contents, kind).encode() for kind, _ in distinct_rows(kinds)}
    columns = {"standard_name": _by_kind(kinds, names, b"")}
    if periods := {kind: m.period_s for kind, m in meanings if not np.isnan(m.period_s)}:
        columns["period"] = _by_kind(kinds, periods, np.nan)
    pairings = {kind: _pairing(None if renamed else contents.meanings.get(kind)) for kind in names}
    if periods or any(
        pairings[kind] != _implied_pairing(contents.table.variable[rows.argmax()], names[kind])
        for kind, rows in distinct_rows(kinds)
    ):
        columns["pairing"] = _by_kind(kinds, pairings, b"")
    if contents.platform is not None and contents.platform.any():
        labels = np.array([platform.label for platform in Platform], "S")
        columns["platform"] = labels[contents.platform]
    above = None if contents.qc is None or qc_limit is None else contents.qc > qc_limit
    verdict = np.zeros(len(kinds), np.int8)
    for number, mask in enumerate((contents.evaluate_only, above, contents.flagged), 1):
        if mask is not None:
            verdict[mask] = number
    if verdict.any():
        columns["qc_verdict"] = np.array(_VERDICTS)[verdict]
    levels = {_SURFACE: contents.at_surface, _UNKNOWN_LEVEL: contents.level_unknown}
    if marked := {word: mask for word, mask in levels.items() if mask is not None and mask.any()}:
        columns["level_status"] = np.select(list(marked.values()), list(marked), b"")
    return columns | contents.extras


def _check_words(words: np.ndarray, known: tuple[bytes, ...], subject: str) -> None:
    if len(unknown := words[~np.isin(words, (b"", *known))]):
        raise InputError(
            f"{subject} '{unknown[0].decode('utf-8', 'replace')}' is none of"
            f" {b', '.join(known).decode()}. Correct it."
        )


def _is_standard(name: bytes) -> bool:
    """A user's table may have a label such as 'Temperature' in that column."""
    known = name.decode("utf-8", "replace") in QUANTITIES
    return known or bool(re.fullmatch(rb"[a-z]\w*_\w+", name))


def _meaning(kind: bytes, columns: Mapping[str, np.ndarray], label: str) -> Meaning | None:
    """From the columns of one kind's rows."""
    names = [name for name, _ in distinct_rows(columns["standard_name"]) if _is_standard(name)]
    periods = np.unique(columns.get("period", np.nan))
    pairings = (
        [word for word, _ in distinct_rows(columns["pairing"])] if "pairing" in columns else []
    )
    if len(names) > 1 and pairings == [_BY_NAME]:
        return None
    if max(len(names), len(periods), len(pairings)) > 1:
        raise InputError(
            f"{label}: the rows of '{kind.decode('utf-8', 'replace')}' differ in their"
            " standard_name, period or pairing. Give each kind a `variable` of its own."
        )
    name, period_s = b"".join(names), float(periods[0])
    implied = _EITHER if name and not np.isnan(period_s) else _implied_pairing(kind, name)
    pairing = b"".join(pairings) or implied
    if pairing == _BY_NAME and not name:
        return None
    return Meaning(
        name.decode("utf-8", "replace"),
        period_s,
        may_name_variable=pairing != _BY_QUANTITY,
        chosen=pairing == _BY_NAME,
    )


def described(
    contents: Contents, columns: Mapping[str, np.ndarray], label: str, has_qc_limit: bool
) -> Contents:
    """With what those columns say. A `qc_limit` of the user's replaces that of the verdicts."""
    found: dict[str, Any] = {}
    if "standard_name" in columns:
        of_kinds = {n: columns[n] for n in ("standard_name", "period", "pairing") if n in columns}
        if "pairing" in columns:
            _check_words(columns["pairing"], _PAIRINGS, f"{label}: the pairing")
        found["meanings"] = {
            kind: meaning
            for kind, rows in distinct_rows(contents.table.kind)
            if (meaning := _meaning(kind, {n: c[rows] for n, c in of_kinds.items()}, label))
        }
    if (labels := columns.get("platform")) is not None:
        found["platform"] = np.zeros(len(labels), np.int8)
        for platform in Platform:
            found["platform"][labels == platform.label.encode()] = platform
    if (verdicts := columns.get("qc_verdict")) is not None:
        _check_words(verdicts, _VERDICTS, f"{label}: the qc_verdict")
        by_limit = (verdicts == b"above_limit") & (not has_qc_limit or contents.qc is None)
        found["flagged"] = (verdicts == b"bad") | by_limit
        found["evaluate_only"] = verdicts == b"evaluate_only"
    if (levels := columns.get("level_status")) is not None:
        found |= {"at_surface": levels == _SURFACE, "level_unknown": levels == _UNKNOWN_LEVEL}
    return replace(contents, **found)
