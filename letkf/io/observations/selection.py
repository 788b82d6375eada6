"""Which of a file's kinds a source takes, and as which variable or quantity."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.io.observations.contents import Meaning
from letkf.observations.fates import Fate
from letkf.observations.operators import OF_THE_VARIABLE
from letkf.observations.table import Observations, distinct_rows
from letkf.quantities.table import ALIASES


def plain_key(key: str) -> str:
    """BUFR's editions 3 and 4 name the screen-level quantities differently."""
    return key.replace("At2M", "").replace("At10M", "")


def _is_same(quantity: str, other: str) -> bool:
    return ALIASES.get(quantity, quantity) == ALIASES.get(other, other)


def entry_for(kind: str, meaning: Meaning, source: SourceFiles) -> int | None:
    """Which of the source's `variable` a kind is: by its name, or else by its standard name."""
    if not kind and len(source.variable) == 1:
        return 0
    patterns = [plain_key(pattern) for pattern in source.types or source.variable]
    for name in (kind, meaning.former_name) if meaning.former_name else (kind,):
        exact = (k for k, pattern in enumerate(patterns) if name == pattern)
        similar = (k for k, p in enumerate(patterns) if fnmatchcase(name.lower(), p.lower()))
        if (entry := next(exact, next(similar, None))) is not None:
            return entry
    same = (k for k, pattern in enumerate(patterns) if _is_same(pattern, meaning.standard_name))
    return next(same, None) if meaning.standard_name else None


def check_periods(meanings: Mapping[str, Meaning], source: SourceFiles, label: str) -> None:
    """Refuse accumulations over different periods as one variable."""
    periods: dict[str, dict[float, str]] = {}
    for kind, meaning in sorted(meanings.items()):
        if not math.isnan(meaning.period_s) and (k := entry_for(kind, meaning, source)) is not None:
            periods.setdefault(source.variable[k], {})[meaning.period_s] = kind
    for variable, kinds in periods.items():
        if len(kinds) > 1:
            listed = ", ".join(f"{kinds[s]} ({s / 3600:g} h)" for s in sorted(kinds))
            raise InputError(
                f"{label}: {variable} would be accumulations over different periods: {listed}."
                " Name the one that the model's has in `types`."
            )


def _variable_called(kind: str, grid: Grid) -> str:
    alike = [name for name in grid.fields if name.lower() == kind.lower()]
    return alike[0] if len(alike) == 1 else kind


def _unasked_name(kind: str, meaning: Meaning, grid: Grid) -> str | None:
    """What a kind that its reader has described is, without `variable`; None if nothing."""
    quantity = meaning.standard_name
    if meaning.may_name_variable and (name := _variable_called(kind, grid)) in grid.fields:
        known = grid.quantity_of(name)
        if not (known and quantity) or _is_same(known, quantity):
            return name
    # The period of a model's accumulation is not known, and angles have no linear departure.
    only_if_asked = not math.isnan(meaning.period_s) or quantity.endswith("_direction")
    if only_if_asked or not quantity or grid.quantity_units(quantity) is None:
        return None
    return quantity


@dataclass(frozen=True)
class Taken:
    """Rows of one kind that a source takes."""

    kind: str
    rows: np.ndarray  # a mask
    name: str  # of the model's variable, or the quantity
    quantity: str  # the standard name, if it is one
    entry: int = 0  # in the source's keys that go with `variable`
    offered: bool = False  # whether the reader has chosen them, and not the user


def taken_kinds(
    table: Observations,
    meanings: Mapping[str, Meaning],
    source: SourceFiles,
    grid: Grid,
    label: str,
    left_out: Callable[[str], None],
) -> Iterator[Taken]:
    """The others are rejected. `left_out` is told of those that no key has turned away."""
    computed = np.isnan(table.hx).all(axis=1)
    by_quantity = getattr(source, "operator", "") in OF_THE_VARIABLE
    for raw, rows in list(distinct_rows(table.kind)):
        kind = raw.decode("utf-8", "replace")
        meaning = meanings.get(kind, Meaning())
        if source.variable:
            if (entry := entry_for(kind, meaning, source)) is None:
                table.reject(rows, Fate.NOT_SELECTED)
            else:
                name = source.variable[entry]
                if by_quantity and name == "refractivity" and meaning.former_name:
                    # DART gives an excess phase the type of a refractivity.
                    table.reject(rows & computed, Fate.NOT_SELECTED)
                yield Taken(kind, rows, name, meaning.standard_name or name, entry)
            continue
        if not kind and rows.all() and not table.hx.shape[1] and grid.fields:
            raise InputError(f"{label}: no column 'variable'. Add it, or set the key `variable`.")
        # Rows with their own H(x), or with an operator of the user's, keep the file's name.
        offered = rows & computed & (by_quantity and kind in meanings and not meaning.chosen)
        quantity = meaning.standard_name or kind
        if (others := rows & ~offered).any():
            yield Taken(kind, others, _variable_called(kind, grid), quantity)
        if offered.any():
            if (unasked := _unasked_name(kind, meaning, grid)) is None:
                table.offered[offered] = True
                table.reject(offered, Fate.UNKNOWN_VARIABLE)
                left_out(kind)
            else:
                yield Taken(kind, offered, unasked, quantity, offered=True)
