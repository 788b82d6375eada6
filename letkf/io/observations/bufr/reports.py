"""The subsets of many messages of one template, so that NumPy works on all of them at once."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from letkf.io.observations.bufr.decoding import Decoded
from letkf.io.observations.bufr.template import Element, Scope, Template

ABSENT = -1  # the position of a NaN that follows all values
_MISSING = -1e99  # ecCodes' number lies below this


def ranks_within(counts: np.ndarray) -> np.ndarray:
    """0, 1, ... within each of some groups that lie one after another."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _runs(messages: Sequence[Decoded], offsets: np.ndarray) -> np.ndarray:
    """All messages' runs, with positions in their joined values."""
    counts = np.array([len(message.runs) // 4 for message in messages])
    runs = np.fromiter(chain.from_iterable(m.runs for m in messages), np.int64).reshape(-1, 4)
    runs[:, 1] += np.repeat(offsets, counts)
    copies = np.repeat([message.copies for message in messages], counts)
    strides = np.repeat([len(message.values) // message.copies for message in messages], counts)
    runs = np.repeat(runs, copies, axis=0)
    runs[:, 1] += ranks_within(copies) * np.repeat(strides, copies)
    return runs


class Reports:
    """A report is a subset. A position is an index into `values`.

    `ordinals` counts the values that the file has before each message, and so orders the rows.
    """

    def __init__(
        self, template: Template, messages: Sequence[Decoded], ordinals: Sequence[int]
    ) -> None:
        self.template = template
        self.values = np.concatenate([*(message.values for message in messages), [np.nan]])
        self.values[self.values < _MISSING] = np.nan
        sizes = np.array([len(message.values) for message in messages])
        self._offsets = np.cumsum(sizes) - sizes
        self._shifts = np.array(ordinals) - self._offsets
        self._runs = _runs(messages, self._offsets)
        self._starts: dict[int, np.ndarray] = {}
        self._parents: dict[tuple[Scope, Scope], np.ndarray] = {}
        self.texts = {
            code: [text for message in messages for text in message.texts[code]]
            for code in messages[0].texts
        }

    def _stretch_starts(self, stretch: int) -> np.ndarray:
        if stretch not in self._starts:
            _, first, repeats, step = self._runs[self._runs[:, 0] == stretch].T
            starts = np.repeat(first, repeats) + ranks_within(repeats) * np.repeat(step, repeats)
            self._starts[stretch] = np.sort(starts, kind="stable")
        return self._starts[stretch]

    def starts(self, scope: Scope) -> np.ndarray:
        """The first position of each occurrence of a scope. Those of () are the reports'."""
        return self._stretch_starts(scope[-1] + 1 if scope else 0)

    def parents(self, scope: Scope, outer: Scope = ()) -> np.ndarray:
        """For each occurrence of a scope, which occurrence of one around it holds it."""
        if (scope, outer) not in self._parents:
            found = np.searchsorted(self.starts(outer), self.starts(scope), "right") - 1
            self._parents[scope, outer] = found
        return self._parents[scope, outer]

    def positions(
        self, element: Element, scope: Scope, distance: np.ndarray | None = None
    ) -> np.ndarray:
        """Where the element is for each occurrence of a scope.

        Of several, it is the one of least `distance`, and then the first.
        """
        own = self._stretch_starts(element.stretch) + (element.index - element.stretch)
        shared = tuple(a for a, b in zip(scope, element.scope, strict=False) if a == b)
        if shared != element.scope:
            parents = self.parents(element.scope, shared)
            order = np.arange(len(own)) if distance is None else np.lexsort((distance, parents))
            chosen = order[np.diff(parents[order], prepend=-1) > 0]
            every, own = own, np.full(len(self.starts(shared)), ABSENT)
            own[parents[chosen]] = every[chosen]
        return own if shared == scope else own[self.parents(scope, shared)]

    def column(self, element: Element | None, scope: Scope = ()) -> np.ndarray:
        """An element's value for each occurrence of a scope; NaN without."""
        if element is None:
            return np.full(len(self.starts(scope)), np.nan)
        return self.values[self.positions(element, scope)]

    def first_present(self, elements: Iterable[Element | None], scope: Scope = ()) -> np.ndarray:
        """For each occurrence of a scope, the first of the elements' values that is not missing."""
        return first_present(self.column(None, scope), *(self.column(e, scope) for e in elements))

    def ordinals(self, positions: np.ndarray) -> np.ndarray:
        """Numbers that rise through the file."""
        return positions + self._shifts[np.searchsorted(self._offsets, positions, "right") - 1]


def first_present(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Each NaN is filled from the next array that has a number."""
    for other in others:
        first = np.where(np.isnan(first), other, first)
    return first
