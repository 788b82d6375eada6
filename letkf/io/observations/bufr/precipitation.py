"""Amounts of precipitation, each under the period that it covers."""

import numpy as np

from letkf.io.observations.bufr import kinds
from letkf.io.observations.bufr.levels import Harvest, Level, Measured
from letkf.io.observations.bufr.reports import Reports, ranks_within
from letkf.io.observations.bufr.template import Element

_AMOUNT, _FIXED_HOURS = 13011, {13019: 1, 13020: 3, 13021: 6, 13022: 12, 13023: 24}
CODES = (_AMOUNT, *_FIXED_HOURS)
_PERIOD_UNITS_S = {4023: 86400, 4024: 3600, 4025: 60, 4026: 1}
INCREMENT_UNITS_S = {4013: 86400, 4014: 3600, 4015: 60, 4016: 1, 4065: 60, 4066: 1}


def _period_s(reports: Reports, element: Element) -> tuple[np.ndarray, np.ndarray]:
    """How long each amount took, or 0 if that is unknown, and when it ended after its own time."""
    template, scope = reports.template, element.scope
    zero = np.zeros(len(reports.starts(scope)))
    if element.code in _FIXED_HOURS:
        return zero + 3600 * _FIXED_HOURS[element.code], zero
    if not (last := template.in_force(_PERIOD_UNITS_S, element)):
        return zero, zero
    last_s = reports.column(last, scope) * _PERIOD_UNITS_S[last.code]
    if (start := template.beside(last, -1)) and start.code == last.code:
        start_s = reports.column(start, scope) * _PERIOD_UNITS_S[start.code]
        return np.nan_to_num(np.abs(last_s - start_s)), np.nan_to_num(np.maximum(last_s, start_s))
    return np.nan_to_num(np.abs(last_s)), zero


def _series_time_s(reports: Reports, element: Element) -> np.ndarray | float:
    """Each amount's time after the report's, where a replication makes a series of them.

    An increment just before it is added for each repeat. The one before that leads to its start.
    """
    template, scope = reports.template, element.scope
    before, written_out = template.beside(element, -1), 1
    while before and before.code == element.code:
        before, written_out = template.beside(before, -1), written_out + 1
    repeats: np.ndarray | int = written_out
    if scope and not (before and before.code in INCREMENT_UNITS_S):
        before = template.beside(template.elements[scope[-1]], -1)
        repeats = 1 + ranks_within(np.bincount(reports.parents(scope, scope[:-1])))
    if not before or before.code not in INCREMENT_UNITS_S:
        return 0.0
    time_s = repeats * reports.column(before, scope) * INCREMENT_UNITS_S[before.code]
    if start := template.in_force(INCREMENT_UNITS_S, before):
        time_s += reports.column(start, scope) * INCREMENT_UNITS_S[start.code]
    return time_s


def add_precipitation(harvest: Harvest, level: Level) -> None:
    """Each report's first amount for each period. A trace, which is written −0.1, is 0."""
    reports, parts = harvest.reports, []
    for element in level.elements:
        if element.code in CODES:
            period_s, end_s = _period_s(reports, element)
            end_s = end_s + _series_time_s(reports, element)
            amounts = harvest.read(element, element.scope)
            parts.append((reports.parents(element.scope), period_s, end_s, *amounts))
    if not parts:
        return
    report, period_s, end_s, value, qc, at = map(np.concatenate, zip(*parts, strict=True))
    undated = np.isnan(end_s) & ~np.isnan(value)
    harvest.left_out["amounts of precipitation in a series without times"] += int(undated.sum())
    present = ~np.isnan(value + end_s)
    for length_s, after_s in np.unique([period_s[present], end_s[present]], axis=1).T.tolist():
        rows = np.flatnonzero(present & (period_s == length_s) & (end_s == after_s))
        reporting, firsts = np.unique(report[rows], return_index=True)
        chosen = np.full(len(level.qc), -1)
        chosen[reporting] = rows[firsts]
        amount = np.where(chosen < 0, np.nan, np.maximum(value[chosen], 0))
        kind = kinds.rain_over(length_s) if length_s else kinds.UNTIMED_RAIN
        time = level.place["time"] + after_s
        harvest.add_rows(kind, Measured(amount, qc[chosen], at[chosen]), level, time=time)
