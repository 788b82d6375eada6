"""Bias correction, linear in predictors and estimated in the cycle (Miyoshi and others 2010)."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from letkf.analysis.cycle import Cycle, FinishedCycle
from letkf.analysis.whole_cycle import WholeCycleComponent
from letkf.config.base import NamelistPath
from letkf.config.groups.bias import BiasKeys
from letkf.config.keys import Keys, Needs
from letkf.departures.predictors import OF_THE_OBSERVATION, predictors_of, term_names
from letkf.errors import InputError
from letkf.io.bias_file import SEPARATOR, BiasTable, read_bias
from letkf.observations.fates import Fate
from letkf.observations.table import Observations
from letkf.parallel.sums import exact_group_sums, exact_sums
from letkf.solver.bias_update import GroupSums, updated
from letkf.solver.problem import Problem

_MOST_IN_DEVIATIONS = 3
_NUMBERS = ("coefficients", "information", "count")


class BiasFile(Keys, group="analysis"):
    bias_file: Annotated[NamelistPath | None, Needs("bias")] = None
    """The `bias.json` of an earlier run, from which bias correction goes on."""


@dataclass(frozen=True)
class _Corrected:
    """This rank's n corrected observations of one source."""

    rows: np.ndarray
    group: np.ndarray  # in the source's table
    predictors: np.ndarray  # (n, terms)
    least_variance: np.ndarray  # of those


class BiasCorrection(WholeCycleComponent):
    """Carries a `BiasTable` for each source. A group without observations stays as it is."""

    sources: tuple[BiasKeys, ...]
    keys: BiasFile

    def wanted(self) -> bool:
        return any(source.bias_by for source in self.sources)

    def auxiliary_variables(self) -> list[str]:
        named = (name for keys in self.sources if keys.bias_by for name in keys.bias_predictors)
        return [name for name in named if name not in OF_THE_OBSERVATION]

    def start(self) -> None:
        domain, path = self.domain, self.keys.bias_file
        self._numbers = [number for number, keys in enumerate(self.sources) if keys.bias_by]
        with domain.comm.together():
            stored, self._file_time = read_bias(path) if path else ({}, None)
        for number in self._numbers:
            self._check_predictors(number)
            self._keep(number, self._first_table(number, stored))
        used = [n for n, source in enumerate(domain.sources) if not source.monitored]
        if domain.coupling and used and all(self.sources[n].bias_by for n in used):
            domain.warnings.add(
                "Every assimilated source has `bias_by`, so nothing tells their bias from the"
                " model's, and the analysis may drift with the model. Leave one uncorrected."
            )
        if domain.layout and domain.layout.from_earlier_run and not path:
            domain.warnings.add(
                "The files are an earlier run's analysis, but bias correction starts anew. Give"
                " that run's bias.json as analysis.bias_file."
            )
        elif not domain.coupling and not path:
            domain.inferences.add(
                "Without analysis.bias_file the biases start from 0, so this analysis only"
                " estimates them, for the next."
            )

    def _check_predictors(self, number: int) -> None:
        predictors, name = self.sources[number].bias_predictors, self.domain.sources[number].name
        for predictor in predictors:
            if predictor in ("latitude", "diurnal") and not self.domain.grid.geometry.sphere:
                raise InputError(
                    f"&observations '{name}': the predictor '{predictor}' needs a grid on the"
                    " sphere. Remove it."
                )
            if predictor not in (*OF_THE_OBSERVATION, *self.domain.grid.fields):
                raise InputError(
                    f"&observations '{name}': the predictor '{predictor}' is no variable of the"
                    f" model, and none of {', '.join(OF_THE_OBSERVATION)}."
                )

    def _first_table(self, number: int, stored: dict[str, BiasTable]) -> BiasTable:
        keys, name = self.sources[number], self.domain.sources[number].name
        terms, path = term_names(keys.bias_predictors), self.keys.bias_file
        if table := stored.get(name):
            if (table.by, table.terms) != (keys.bias_by, terms):
                raise InputError(
                    f"{path} has the bias of '{name}' by {table.by}, with {', '.join(table.terms)}."
                    " Set bias_by and bias_predictors so, or start without the file."
                )
            return table
        if path:
            self.domain.warnings.add(
                f"{path} has no source '{name}', so its bias starts from 0. Give each &observations"
                " a `name` that stays the same from run to run."
            )
        k = len(terms)
        return BiasTable(
            "", [], np.empty(0, "S1"), np.empty((0, k)), np.empty((0, k, k)), np.empty(0)
        )

    def _table(self, number: int) -> BiasTable:
        keys, text = self.sources[number], self.carried[f"groups{number}"]
        return BiasTable(
            str(keys.bias_by),
            term_names(keys.bias_predictors),
            text.view(f"S{text.shape[1]}")[:, 0],
            *(self.carried[f"{name}{number}"] for name in _NUMBERS),
        )

    def _keep(self, number: int, table: BiasTable) -> None:
        groups = table.groups
        self.carried[f"groups{number}"] = groups.view(np.uint8).reshape(-1, groups.itemsize)
        for name in _NUMBERS:
            self.carried[f"{name}{number}"] = getattr(table, name)

    def after_hx(self, cycle: Cycle) -> None:
        domain, table, time_s = self.domain, cycle.comparison.table, cycle.comparison.time_s
        dated = self._file_time and cycle.number == 1 and not np.isnan(time_s)
        if dated and str(self._file_time) >= domain.calendar.iso(time_s):
            domain.warnings.add(
                f"analysis.bias_file is from {self._file_time}, which is not before this analysis."
                " Give the bias.json of the previous one."
            )
        bias = cycle.comparison.remarks["bias"] = np.full(len(table), np.nan)
        self._corrected = {number: self._find(cycle, number) for number in self._numbers}
        for number, own in self._corrected.items():
            terms = own.predictors * self._table(number).coefficients[own.group]
            bias[own.rows] = sum(terms.T)  # in one order, however many rows a rank has
            table.value[own.rows] -= bias[own.rows]

    def _find(self, cycle: Cycle, number: int) -> _Corrected:
        """The rows to correct. The source's table gets the groups that are new."""
        domain, comparison, keys = self.domain, cycle.comparison, self.sources[number]
        table, name = comparison.table, domain.sources[number].name
        rows = np.flatnonzero(table.usable & (table.source == number))
        labels = _labels(table, rows, keys)
        if keys.bias_by != "source" and (labels == b"").any():
            domain.warnings.add(
                f"Some observations of '{name}' have no {keys.bias_by}, so their bias is not"
                " corrected. Give them one, or set bias_by = 'source'."
            )
            rows, labels = rows[labels != b""], labels[labels != b""]
        found = predictors_of(keys.bias_predictors, comparison, cycle.state, rows)
        predictors = found.values
        known = np.isfinite(predictors).all(axis=1)
        if not known.all():
            lacking = term_names(keys.bias_predictors)[np.isfinite(predictors).all(axis=0).argmin()]
            domain.warnings.add(
                f"Some observations of '{name}' have no value of the predictor {lacking}, so they"
                " cannot be corrected, and are rejected."
            )
            table.fate[rows[~known]] = Fate.MISSING_VALUE
        rows = rows[known]
        groups = np.strings.add(np.strings.add(table.variable[rows], SEPARATOR), labels[known])
        old = self._table(number)
        present = domain.comm.allgather(np.setdiff1d(groups, old.groups))
        if any(map(len, present)):
            self._keep(number, _with_groups(old, np.concatenate(present)))
        return _Corrected(
            rows,
            np.searchsorted(self._table(number).groups, groups),
            predictors[known],
            found.least_variance[known],
        )

    def after_cycle(self, cycle: FinishedCycle, problem: Problem) -> None:
        comparison, table, domain = cycle.comparison, cycle.comparison.table, self.domain
        analysis, background = cycle.analysis_hx.mean, comparison.background
        residual = table.value - np.where(np.isnan(analysis), background.mean, analysis)
        # A large bias fails the gross check, and must be learned all the same.
        counted = (table.fate <= Fate.MONITORED.value) | (table.fate == Fate.GROSS_ERROR)
        most = _MOST_IN_DEVIATIONS * np.sqrt(table.error_std**2 + background.variance)
        residual = residual.clip(-most, most)
        for number, own in self._corrected.items():
            old, kept = self._table(number), counted[own.rows]
            rows, p, k = own.rows[kept], own.predictors[kept], len(old.terms)
            weighted = p / table.error_std[rows, None] ** 2
            products = (weighted[:, :, None] * p[:, None]).reshape(len(rows), k * k)
            parts = [np.ones(len(rows)), weighted * residual[rows, None], own.least_variance[kept]]
            terms = np.column_stack([*parts, products]).T
            sums = exact_group_sums(domain.comm, terms, own.group[kept], len(old.groups))
            count, gradient, least, information = np.split(sums, [1, 1 + k, 1 + 2 * k], axis=1)
            by_group = GroupSums(count[:, 0], gradient, least, information.reshape(-1, k, k))
            self._keep(number, updated(old, by_group, 1 - 1 / self.sources[number].bias_memory))
            own_bias = comparison.remarks["bias"][own.rows]
            terms = np.stack([own_bias, np.ones(len(own_bias))])
            total, corrected = exact_sums(domain.comm, terms)
            name = domain.sources[number].name
            cycle.scores[f"bias_correction/{name}"] = total / corrected if corrected else np.nan
        cycle.findings["bias"] = {domain.sources[n].name: self._table(n) for n in self._numbers}


def _labels(table: Observations, rows: np.ndarray, keys: BiasKeys) -> np.ndarray:
    """Each row's channel or station as text, which is empty where it has none."""
    if keys.bias_by == "channel":
        return np.where(table.channel[rows] >= 0, table.channel[rows].astype("S"), b"")
    return table.station[rows] if keys.bias_by == "station" else np.full(len(rows), b"")


def _with_groups(table: BiasTable, new: np.ndarray) -> BiasTable:
    # Through a list, so that the text's width does not depend on the ranks.
    groups = np.array(sorted({*table.groups.tolist(), *new.tolist()}), "S")
    places, arrays = np.searchsorted(groups, table.groups), dict[str, Any]()
    for name in _NUMBERS:
        arrays[name] = np.zeros((len(groups), *getattr(table, name).shape[1:]))
        arrays[name][places] = getattr(table, name)
    return replace(table, groups=groups, **arrays)
