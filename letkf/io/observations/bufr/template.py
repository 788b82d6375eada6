"""A message's expanded descriptors, and where they put each value in ecCodes' flat array."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from letkf.io.observations.bufr.sections import MessageError

ASSOCIATED_FIELD = 999999  # ecCodes puts it before the element that it qualifies
OPTIONAL_FACTOR = 31000  # of a replication that is there once or not at all
_FACTORS = (OPTIONAL_FACTOR, 31001, 31002, 31011, 31012)
_OPERATORS = range(200000, 300000)

Scope = tuple[int, ...]
"""The delayed replications around an element, from the outermost, by their factors' `index`."""


class Naming(NamedTuple):
    """What ecCodes calls a descriptor."""

    key: str = ""
    units: str = ""


@dataclass(frozen=True, eq=False)
class Element:
    """A descriptor that has a value each time that its scope occurs."""

    index: int  # among the template's elements
    code: int
    naming: Naming
    scope: Scope
    stretch: int  # the `index` at which its unbroken run of elements begins


@dataclass
class _Stretch:
    """Elements whose values are adjacent. With a `body`, the last says how often that follows."""

    first: int
    width: int = 0
    body: list["_Stretch"] = field(default_factory=list)


class LayoutError(Exception):
    """The values do not fit the descriptors as ecCodes lists them."""


class Template:
    """ecCodes has written out sequences and fixed replications, but not the delayed ones.

    `spans` says, by their place in `codes`, how many some replications repeat.
    """

    def __init__(
        self, codes: Sequence[int], namings: Mapping[int, Naming], spans: Mapping[int, int]
    ) -> None:
        self.elements: list[Element] = []
        self._namings, self._spans = namings, spans
        self._stretches = self._parse(codes, ())
        self.codes = frozenset(element.code for element in self.elements)
        self.is_fixed = not any(stretch.body for stretch in self._stretches)

    def _parse(self, codes: Sequence[int], scope: Scope) -> list[_Stretch]:
        stretches: list[_Stretch] = []
        at, defines_references = 0, False
        while at < len(codes):
            code, repeated = codes[at], 0
            at += 1
            if code // 1000 == 203:
                defines_references = code % 1000 not in (0, 255)
            if code // 1000 == 203 or defines_references:
                continue
            if code // 100000 == 1:
                repeated = code // 1000 - 100
                repeated = repeated if scope else self._spans.get(at - 1, repeated)
                if repeated < 1 or at + repeated >= len(codes) or codes[at] not in _FACTORS:
                    raise MessageError("a replication does not fit its descriptors")
                code = codes[at]
                at += 1
            if not stretches or stretches[-1].body:
                stretches.append(_Stretch(len(self.elements)))
            index, stretch = len(self.elements), stretches[-1]
            naming = self._namings.get(code, Naming())
            self.elements.append(Element(index, code, naming, scope, stretch.first))
            stretch.width += 1
            if repeated:
                stretch.body = self._parse(codes[at : at + repeated], (*scope, index))
                at += repeated
        return stretches

    def has(self, *codes: int) -> bool:
        """Whether any of them occurs."""
        return not self.codes.isdisjoint(codes)

    @property
    def data(self) -> list[Element]:
        """The elements before the operators that add quality information and statistics."""
        ends = (e.index for e in self.elements if e.code in _OPERATORS and e.code >= 222000)
        return self.elements[: next(ends, None)]

    def is_optional(self, scope: Scope) -> bool:
        """Whether its innermost replication occurs at most once."""
        return bool(scope) and self.elements[scope[-1]].code == OPTIONAL_FACTOR

    def in_force(self, codes: Iterable[int], element: Element) -> Element | None:
        """The last of some qualifiers before an element, in its scope or one around that."""
        wanted = set(codes)
        for other in reversed(self.elements[: element.index]):
            if other.code in wanted and element.scope[: len(other.scope)] == other.scope:
                return other
        return None

    def beside(self, element: Element, step: int) -> Element | None:
        """The element so many places later, if no replication lies between."""
        index = element.index + step
        if 0 <= index < len(self.elements) and self.elements[index].stretch == element.stretch:
            return self.elements[index]
        return None

    def runs(self, values: np.ndarray, subsets: int) -> list[int]:
        """Four numbers for each run of a stretch: which, its first value, its repeats, its step."""
        runs: list[int] = []
        if self.is_fixed:
            width = len(self.elements)
            runs, at = [0, 0, subsets, width], width * subsets
        else:
            at = 0
            for _ in range(subsets):
                at = _walk(self._stretches, values, at, runs)
        if at != len(values):
            raise LayoutError
        return runs


def _walk(stretches: list[_Stretch], values: np.ndarray, at: int, runs: list[int]) -> int:
    for stretch in stretches:
        runs += (stretch.first, at, 1, 0)
        at += stretch.width
        if not (body := stretch.body):
            continue
        if at > len(values) or not 0 <= values[at - 1] <= len(values):
            raise LayoutError
        repeats = int(values[at - 1])
        if body[0].body:
            for _ in range(repeats):
                at = _walk(body, values, at, runs)
        elif repeats:
            runs += (body[0].first, at, repeats, body[0].width)
            at += repeats * body[0].width
    return at


def first_of(codes: Iterable[int], elements: Iterable[Element]) -> Element | None:
    """The first element that is any of them."""
    wanted = set(codes)
    return next((element for element in elements if element.code in wanted), None)
