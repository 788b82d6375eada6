"""The columns by which a converted file keeps what its first reader knew of each row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.io.observations.contents import Contents, Meaning
from letkf.observations.platforms import Platform
from letkf.observations.table import distinct_rows
from letkf.quantities.table import ALIASES, QUANTITIES

TEXT_COLUMNS = ("standard_name", "platform", "qc_verdict", "level_status")
_SURFACE, _UNKNOWN_LEVEL = b"surface", b"unknown"
_VERDICTS = (b"good", b"evaluate_only", b"above_limit", b"bad")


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


def descriptive_columns(contents: Contents, qc_limit: float | None) -> dict[str, np.ndarray]:
    """`standard_name`, and those of the others that hold something."""
    kinds, meanings = contents.table.kind, contents.meanings.items()
    names = {kind: standard_name_of(contents, kind).encode() for kind, _ in distinct_rows(kinds)}
    columns = {"standard_name": _by_kind(kinds, names, b"")}
    if periods := {kind: m.period_s for kind, m in meanings if not np.isnan(m.period_s)}:
        columns["period"] = _by_kind(kinds, periods, np.nan)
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


def described(
    contents: Contents, columns: Mapping[str, np.ndarray], label: str, has_qc_limit: bool
) -> Contents:
    """With what those columns say. A `qc_limit` of the user's replaces that of the verdicts."""
    found: dict[str, Any] = {}
    if (names := columns.get("standard_name")) is not None:
        found["meanings"] = meanings = {}
        for kind, rows in distinct_rows(contents.table.kind):
            own = sorted(name for name, _ in distinct_rows(names[rows]) if name)
            periods = np.unique(columns["period"][rows]) if "period" in columns else [np.nan]
            if len(own) > 1 or len(periods) > 1:
                raise InputError(
                    f"{label}: the rows of '{kind.decode('utf-8', 'replace')}' differ in their"
                    " standard_name or period. Give each kind a `variable` of its own."
                )
            if own and (own != [kind] or not np.isnan(periods[0])):
                name = own[0].decode("utf-8", "replace")
                meanings[kind] = Meaning(name, float(periods[0]), may_name_variable=True)
    if (labels := columns.get("platform")) is not None:
        found["platform"] = np.zeros(len(labels), np.int8)
        for platform in Platform:
            found["platform"][labels == platform.label.encode()] = platform
    if (verdicts := columns.get("qc_verdict")) is not None:
        if len(unknown := verdicts[~np.isin(verdicts, (b"", *_VERDICTS))]):
            raise InputError(
                f"{label}: the qc_verdict '{unknown[0].decode('utf-8', 'replace')}' is none of"
                f" {b', '.join(_VERDICTS).decode()}. Correct it."
            )
        by_limit = (verdicts == b"above_limit") & (not has_qc_limit or contents.qc is None)
        found["flagged"] = (verdicts == b"bad") | by_limit
        found["evaluate_only"] = verdicts == b"evaluate_only"
    if (levels := columns.get("level_status")) is not None:
        found |= {"at_surface": levels == _SURFACE, "level_unknown": levels == _UNKNOWN_LEVEL}
    return replace(contents, **found)
