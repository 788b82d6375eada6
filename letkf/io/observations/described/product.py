"""All of a product's kinds as one table."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from letkf.conventions.schema import matches
from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.observations.contents import Contents
from letkf.io.observations.described.arrays import Arrays
from letkf.io.observations.described.kinds import KindReading, variable_names
from letkf.io.observations.described.schema import Description
from letkf.io.observations.described.stored import Stored, whole_texts
from letkf.io.observations.flattening import is_text
from letkf.observations.table import Observations

Share = Callable[[int], slice]


def _kind_names(stored: Stored) -> list[str]:
    if not (lister := stored.description.kinds_from):
        return list(stored.description.kinds)
    listed = whole_texts(stored.require([lister], "the list of kinds"), stored.label)
    return list(dict.fromkeys(filter(None, listed)))


def _lacks_an_optional_term(stored: Stored, name: str) -> bool:
    """A file without directions has speeds, and no components."""
    kind = stored.description.kind(name)
    return any(
        stored.find(names, f"the {key} of {name}") is None
        for key in ("direction", "plus", "minus")
        if (names := variable_names(getattr(kind, key), name))
        and len(names) == len(getattr(kind, key))
    )


def _unread(stored: Stored, share: Share) -> dict[str, int]:
    """The values that the description knows to be observations, and does not read."""
    counts = {}
    for name, variable in stored.dataset.variables.items():
        if matches(name, stored.description.unread) and not is_text(variable):
            arrays = Arrays(stored, variable, share)
            present = ~np.isnan(arrays.as_stated(stored.require([name], "an unread variable")))
            counts[f"values of {name}"] = len(arrays.flattening.rows(0.0, present))
    return counts


def _joined(
    parts: Sequence[Contents], column: Callable[[Contents], np.ndarray | None]
) -> np.ndarray:
    """NaN for the kinds that lack it."""
    columns = ((column(part), len(part.table)) for part in parts)
    return np.concatenate([np.full(n, np.nan) if found is None else found for found, n in columns])


def read_product(dataset: Dataset, description: Description, share: Share) -> Contents:
    """This rank's part of each kind, whose rows follow those of the kind before."""
    stored, parts, first_row = Stored(dataset, description), [], 0
    arrays, dims, read = None, None, set()
    for name in (names := _kind_names(stored)):
        kind = description.kind(name)
        if (variable := stored.find(variable_names(kind.value, name), "an observation")) is None:
            continue
        if _lacks_an_optional_term(stored, name):
            continue
        if arrays is None or variable.dims != dims:
            arrays, dims = Arrays(stored, variable, share), variable.dims
        with np.errstate(all="ignore"):  # what has no finite result is no row
            parts.append(KindReading(arrays, name, kind, variable).contents())
        parts[-1].table.row += first_row
        first_row += arrays.flattening.whole_size
        read.add(f"values of {variable.name}")
    if not parts:
        raise InputError(
            f"{dataset.label}: has none of the variables that {description.name} reads"
            f" ({', '.join(names)}). Describe its own in observations.description."
        )
    del arrays
    stored.check_mendings()
    left_out = Counter({k: n for k, n in _unread(stored, share).items() if k not in read})
    left_out = sum((Counter(part.left_out) for part in parts), +left_out)
    has_flags = any(part.qc is not None for part in parts)
    monitors = any(flags.evaluate_only for flags in description.flags)
    notes = (line for part in parts for line in part.inferences)
    has_bias = any(part.extras for part in parts)
    return Contents(
        Observations.concatenate([part.table for part in parts]),
        qc=_joined(parts, lambda part: part.qc) if has_flags else None,
        qc_limit=description.qc_limit if has_flags else None,
        units={kind: units for part in parts for kind, units in part.units.items()},
        timed=any(part.timed for part in parts),
        inferences=list(
            dict.fromkeys([f"is read as {description.name}", *stored.inferences, *notes])
        ),
        meanings={kind: meaning for part in parts for kind, meaning in part.meanings.items()},
        platform=_joined(parts, lambda part: part.platform),
        evaluate_only=_joined(parts, lambda part: part.evaluate_only) if monitors else None,
        hx_of_one_run=True,
        extras={"bias": _joined(parts, lambda part: part.extras.get("bias"))} if has_bias else {},
        left_out=dict(left_out),
        rows_numbered=True,
    )
