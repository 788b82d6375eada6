"""From a product's flags to one `qc` for each row."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from letkf.conventions.schema import matches
from letkf.io.observations.described.arrays import Arrays, Version
from letkf.io.observations.described.schema import WORST_QC, Flags
from letkf.io.observations.flattening import is_text


@dataclass(frozen=True)
class Quality:
    """Columns. `qc` is NaN where nothing judges a row."""

    qc: np.ndarray
    evaluate_only: np.ndarray
    judged: bool  # by the file's structure, so that all ranks agree


def _is(flags: np.ndarray, spelled: str) -> np.ndarray:
    """An empty text stands for a missing flag."""
    if flags.dtype.kind == "S":
        return flags == spelled.encode()
    try:
        return flags == float(spelled) if spelled else np.isnan(flags)
    except ValueError:
        return np.zeros(flags.shape, bool)


def _holders(
    arrays: Arrays, table: Flags, kind: str, values: Sequence[Version], others: Sequence[Version]
) -> Iterator[Version]:
    """A table's variables. A value must have its own flags, and the rest of a row may."""
    stored = arrays.stored
    for form in (form.replace("{kind}", kind) for form in table.variables):
        for k, version in enumerate((*values, *others) if "{variable}" in form else values[:1]):
            name = form.replace("{variable}", version.variable.name)
            is_sought = k < len(values) or name in stored.dataset.variables
            if is_sought and (variable := stored.find([name], f"the flags of {kind}")):
                yield Version(variable, version.where if name != form else np.True_)


def quality(
    arrays: Arrays,
    kind: str,
    values: Sequence[Version],
    others: Sequence[Version],
    kept: np.ndarray,
) -> Quality:
    """The worst flag of the `values`, and of the `others` from which their rows are made."""
    qc, evaluate_only, judged = np.array(np.float32(math.nan)), np.array(False), False
    for table in arrays.stored.description.flags:
        if not matches(kind, table.kinds):
            continue
        for holder in _holders(arrays, table, kind, values, others):
            read = arrays.texts if is_text(holder.variable) else arrays.as_stated
            flags = read(holder.variable)
            own = np.full(flags.shape, table.other, np.float32)
            for spelled, grade in (dict.fromkeys(table.good, 0) | table.qc).items():
                own[_is(flags, spelled)] = grade
            for spelled in table.evaluate_only:
                evaluate_only = evaluate_only | (_is(flags, spelled) & holder.where)
            qc, judged = np.where(holder.where, np.fmax(qc, own), qc), True
    for version in values:
        if limits := arrays.stored.valid_range(version.variable):
            numbers = arrays.as_stated(version.variable)
            is_outside = (numbers < limits[0]) | (numbers > limits[1])
            qc, judged = np.where(is_outside & version.where, WORST_QC, qc), True
    rows = arrays.flattening.rows
    return Quality(rows(qc, kept).astype(np.float64), rows(evaluate_only, kept), judged)
