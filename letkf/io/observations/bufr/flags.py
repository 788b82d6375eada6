"""A message's own opinion of its values, on one scale: 100 less the per cent confidence."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from letkf.io.observations.bufr.reports import ABSENT, Reports, ranks_within
from letkf.io.observations.bufr.template import ASSOCIATED_FIELD, Element

GOOD, PROBABLY_GOOD, LIMIT, SUSPECT, BAD = 0.0, 25.0, 50.0, 75.0, 100.0
CONFIDENCE = 33007
GOOD_OR_SUSPECT = {0: GOOD, 1: SUSPECT}
FOUR_GRADES = {0: GOOD, 1: PROBABLY_GOOD, 2: SUSPECT, 3: BAD}
_GTSPP = {
    1: GOOD,
    2: PROBABLY_GOOD,
    3: SUSPECT,
    4: BAD,
    5: PROBABLY_GOOD,
    8: SUSPECT,
    9: PROBABLY_GOOD,
}
_GTSPP_QUALIFIER, _GTSPP_FLAG = 8080, 33050
_SIGNIFICANCE = 31021
_BY_SIGNIFICANCE: dict[int, Mapping[int, float]] = {
    1: GOOD_OR_SUSPECT,
    2: FOUR_GRADES,
    5: {0: GOOD, 1: SUSPECT, 3: BAD, 4: BAD},
    6: _GTSPP,
    7: {percent: 100.0 - percent for percent in range(101)},
    8: GOOD_OR_SUSPECT,
}
_BITMAP_OPERATORS = (222000, 223000, 224000, 225000, 232000)
_CANCEL_REFERENCE, _PRESENT, _SUBSTITUTE = 235000, 31031, 223255


def graded(flags: np.ndarray, grades: Mapping[int, float]) -> np.ndarray:
    """The `qc` of a code table's figures; NaN for those that give no opinion."""
    table = np.full(max(grades) + 2, np.nan)
    table[list(grades)] = list(grades.values())
    return table[np.where((flags >= 0) & (flags < len(table)), flags, -1).astype(np.intp)]


def of_confidence(percent: np.ndarray) -> np.ndarray:
    """The `qc` of a per cent confidence."""
    return np.where(percent <= 100, 100 - percent, np.nan)


def of_bits(flags: np.ndarray, width: int, bits: Sequence[int]) -> np.ndarray:
    """The `qc` of a flag table in which any of `bits` is bad. WMO counts from 1 at the left."""
    is_set = np.nan_to_num(flags).astype(np.int64) & sum(1 << (width - bit) for bit in bits)
    return np.where(np.isnan(flags), np.nan, np.where(is_set, BAD, GOOD))


class AttachedFlags:
    """What BUFR attaches to single values: associated fields, bitmaps and GTSPP's flags."""

    def __init__(self, reports: Reports) -> None:
        self._reports = reports

    def of(self, element: Element, positions: np.ndarray) -> np.ndarray:
        """The `qc` of an element at some of its positions."""
        reports, template = self._reports, self._reports.template
        qc = np.full(len(positions), np.nan) if self._mapped is None else self._mapped[positions]
        there = positions != ABSENT
        before, after, flag = (template.beside(element, step) for step in (-1, 1, 2))
        if after and flag and (after.code, flag.code) == (_GTSPP_QUALIFIER, _GTSPP_FLAG):
            qc[there] = np.fmax(qc[there], graded(reports.values[positions[there] + 2], _GTSPP))
        if before and before.code == ASSOCIATED_FIELD and there.any():
            meanings = reports.column(template.in_force([_SIGNIFICANCE], element), element.scope)
            which = np.searchsorted(reports.positions(element, element.scope), positions)
            for significance, grades in _BY_SIGNIFICANCE.items():
                if (rows := there & (meanings[which] == significance)).any():
                    fields = reports.values[positions[rows] - 1]
                    qc[rows] = np.fmax(qc[rows], graded(fields, grades))
        return qc

    @cached_property
    def _mapped(self) -> np.ndarray | None:
        """By position, the first confidence that a bitmap gives, or BAD for a replaced value."""
        template = self._reports.template
        tail = template.elements[len(template.data) :]
        tail = tail[: next((k for k, e in enumerate(tail) if e.code == _CANCEL_REFERENCE), None)]
        if not tail or tail[0].scope:
            return None
        qc = np.full(len(self._reports.values), np.nan)
        cuts = [k for k, element in enumerate(tail) if element.code in _BITMAP_OPERATORS]
        marked, replaced = np.empty(0, np.int64), np.zeros(len(qc), bool)
        for start, stop in pairwise([*cuts, len(tail)]):
            section = tail[start:stop]
            if bits := [element for element in section if element.code == _PRESENT]:
                marked = self._marked(bits, tail[0])
            if given := [element for element in section if element.code == CONFIDENCE]:
                targets, percent = self._paired(marked, given)
                qc[targets] = np.where(np.isnan(qc[targets]), of_confidence(percent), qc[targets])
            if given := [element for element in section if element.code == _SUBSTITUTE]:
                targets, substitutes = self._paired(marked, given)
                replaced[targets] |= np.abs(substitutes - self._reports.values[targets]) > 0
        # ECMWF offers a substitute for each height of a sonde, also for those that it trusts.
        return np.where(replaced & np.isnan(qc), BAD, qc)

    def _all_positions(self, elements: Sequence[Element]) -> np.ndarray:
        columns = [self._reports.positions(element, element.scope) for element in elements]
        return np.sort(np.concatenate(columns), kind="stable")

    def _counts(self, positions: np.ndarray) -> np.ndarray:
        """How many of some rising positions lie in each report."""
        firsts = np.searchsorted(positions, self._reports.starts(()))
        return np.diff(firsts, append=len(positions))

    def _marked(self, bits: Sequence[Element], operator: Element) -> np.ndarray:
        """The positions that a bitmap marks. It ends at the value before the first operator."""
        reports, template = self._reports, self._reports.template
        at = self._all_positions(bits)
        counts, ends = self._counts(at), reports.positions(operator, ())
        firsts, counted = reports.starts(()), None
        if template.has(ASSOCIATED_FIELD):  # which have no bit
            counted = self._all_positions([e for e in template.data if e.code != ASSOCIATED_FIELD])
            firsts, ends = np.searchsorted(counted, firsts), np.searchsorted(counted, ends)
        targets = np.repeat(ends - counts, counts) + ranks_within(counts)
        targets = targets[(reports.values[at] == 0) & np.repeat(ends - counts >= firsts, counts)]
        return targets if counted is None else counted[targets]

    def _paired(
        self, marked: np.ndarray, elements: Sequence[Element]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The marked positions and the values that follow for them, report by report."""
        given = self._all_positions(elements)
        marks, values = self._counts(marked), self._counts(given)
        both = np.minimum(marks, values)
        marked = marked[ranks_within(marks) < np.repeat(both, marks)]
        return marked, self._reports.values[given[ranks_within(values) < np.repeat(both, values)]]
