"""A file's contents, put together from the rows of one kind at a time."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from letkf.io.observations.contents import Contents, Meaning
from letkf.observations.platforms import Platform
from letkf.observations.table import Observations


@dataclass(frozen=True)
class Kind:
    """`name` is the file's own."""

    name: str
    units: str
    meaning: Meaning
    platform: Platform


@dataclass
class Collected:
    """What a reader has found so far."""

    left_out: Counter[str] = field(default_factory=Counter)
    inferences: list[str] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)
    _tables: list[Observations] = field(default_factory=list)
    _flags: list[np.ndarray | None] = field(default_factory=list)
    _places_taken: int = 0

    def add(
        self,
        kind: Kind,
        places: np.ndarray,
        whole_size: int,
        qc: np.ndarray | None = None,
        **columns: Any,
    ) -> None:
        """Rows at `places` of an array of `whole_size`. Every rank must add the same arrays."""
        row = self._places_taken + places
        self._tables.append(Observations.of(len(row), kind=kind.name.encode(), row=row, **columns))
        self.kinds.append(kind)
        self._flags.append(qc)
        self._places_taken += whole_size

    def leave_out(self, what: str, which: np.ndarray | bool) -> None:
        """Count the things in a mask."""
        if count := int(np.count_nonzero(which)):
            self.left_out[what] += count

    def contents(self, qc_limit: float | None = None, **rest: Any) -> Contents:
        """`qc_limit` holds if any kind has flags, and `rest` has other fields of the result."""
        counts = [len(table) for table in self._tables]
        if any(flags is not None for flags in self._flags):
            pairs = zip(self._flags, counts, strict=True)
            flags = [np.full(count, np.nan) if qc is None else qc for qc, count in pairs]
            rest |= {"qc": np.concatenate(flags, dtype=np.float64), "qc_limit": qc_limit}
        return Contents(
            Observations.concatenate(self._tables),
            units={kind.name.encode(): kind.units for kind in self.kinds if kind.units},
            meanings={kind.name.encode(): kind.meaning for kind in self.kinds},
            platform=np.repeat(np.array([kind.platform for kind in self.kinds], np.int8), counts),
            inferences=list(dict.fromkeys(self.inferences)),
            left_out=dict(self.left_out),
            rows_numbered=True,
            **rest,
        )
