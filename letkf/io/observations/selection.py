"""Which of a file's kinds a source takes, and as which variable or quantity."""

import math
from collections.abc import Mapping
from fnmatch import fnmatchcase

from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.io.observations.contents import Meaning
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


def unasked_name(kind: str, meaning: Meaning | None, grid: Grid) -> tuple[str, bool]:
    """What a kind is without `variable`, and whether that is its reader's quantity.

    An accumulation is no quantity unasked, since the period of the model's own is not known.
    """
    alike = [name for name in grid.fields if name.lower() == kind.lower()]
    name = alike[0] if len(alike) == 1 else kind
    if meaning is None or not meaning.standard_name or not math.isnan(meaning.period_s):
        return name, False
    if meaning.may_name_variable and name in grid.fields:
        known = grid.quantity_of(name)
        if not known or _is_same(known, meaning.standard_name):
            return name, False
    return meaning.standard_name, True
