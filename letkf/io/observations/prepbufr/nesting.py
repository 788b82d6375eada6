"""Finding mnemonics in decoded reports, where each replicated sequence is a list of records."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Records:
    """The occurrences of one sequence, in the file's order."""

    fields: Any  # an Arrow StructArray
    owner: np.ndarray  # for each, the index of the outer record in which it lies; never falling
    owners: int

    @classmethod
    def of(cls, fields: Any) -> Self:
        """Records that are their own owners."""
        return cls(fields, np.arange(len(fields)), len(fields))

    def __len__(self) -> int:
        return len(self.owner)

    def __contains__(self, mnemonic: str) -> bool:
        return self.fields.type.get_field_index(mnemonic) >= 0

    def __getitem__(self, mnemonic: str) -> np.ndarray:
        """An element of these records themselves; NaN where it is missing."""
        values = self.fields.field(mnemonic).to_numpy(zero_copy_only=False)
        if values.dtype.kind not in "fiu":
            raise KeyError(mnemonic)
        return values.astype(np.float64, copy=False)

    def texts(self, mnemonic: str) -> np.ndarray:
        """An element of characters, without its padding."""
        texts = self.fields.field(mnemonic).to_pylist()
        return np.array([str(text or "").strip(" \0").encode() for text in texts], "S")

    def holding(self, mnemonic: str) -> Self | None:
        """The first sequence within these, or these themselves, that has an element."""
        path = next(_paths(self.fields.type, mnemonic), None)
        if path is None:
            return None
        fields, owner = self.fields, np.arange(len(self))
        for index in path:
            lists = fields.field(index)
            owner = np.repeat(owner, lists.value_lengths().fill_null(0).to_numpy())
            fields = lists.flatten()
        return type(self)(fields, owner, len(self))

    def first(self, where: np.ndarray | None = None) -> np.ndarray:
        """For each owner the index of its first record, among those of a mask; −1 for none."""
        return self._ends(where, prepend=-1)

    def last(self, where: np.ndarray) -> np.ndarray:
        """As `first`, from the other end."""
        return self._ends(where, append=-1)

    def _ends(self, where: np.ndarray | None, **edge: int) -> np.ndarray:
        chosen = np.arange(len(self)) if where is None else np.flatnonzero(where)
        chosen = chosen[np.diff(self.owner[chosen], **edge) != 0]  # type: ignore[call-overload]
        index = np.full(self.owners, -1)
        index[self.owner[chosen]] = chosen
        return index

    def at(self, mnemonic: str, index: np.ndarray) -> np.ndarray:
        """An element of the records at `index`; NaN for −1."""
        return np.append(self[mnemonic], np.nan)[index]

    def newest(self, mnemonic: str, *beside: str) -> list[np.ndarray]:
        """For each of these records, the top of an element's stack, and others of that event."""
        if (events := self.holding(mnemonic)) is None:
            return [np.full(len(self), np.nan) for _ in (mnemonic, *beside)]
        top = events.first()
        return [events.at(name, top) for name in (mnemonic, *beside)]

    def value(self, mnemonic: str) -> np.ndarray:
        """For each of these records, an element that lies anywhere within; NaN for none."""
        return self.newest(mnemonic)[0]


def _paths(struct: Any, mnemonic: str) -> Iterator[tuple[int, ...]]:
    if struct.get_field_index(mnemonic) >= 0:
        yield ()
    for index, field in enumerate(struct):
        if (inner := getattr(field.type, "value_type", None)) is not None and inner.num_fields:
            yield from ((index, *rest) for rest in _paths(inner, mnemonic))
