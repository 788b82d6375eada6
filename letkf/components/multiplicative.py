"""Multiplicative inflation: constant, or estimated at each point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config import doubts
from letkf.config.groups.inflation import AutomaticChoice, EarlierInflation, InflationFactor
from letkf.config.keys import Binding, Honoured, IdleIf, Keys, Needs
from letkf.errors import InputError
from letkf.io.ensembles.gate import Role, admit
from letkf.io.ensembles.valid_time import ValidTime
from letkf.parallel.sums import exact_sums
from letkf.solver.blocks import DEPARTURE_SUM, INFLATION, SPREAD_SUM, WEIGHT_SUM, Block
from letkf.solver.problem import Problem


class MultiplicativeKeys(InflationFactor):
    unobserved: Annotated[bool, Needs("inflation")] = True
    """Whether points with no observation in reach are inflated too."""

    adaptive: Annotated[bool, Honoured("innovation_sums"), Binding()] = False
    """Estimate ρ at each point (Miyoshi 2011), starting from `multiplicative`."""


class AdaptiveKeys(Keys, group="inflation"):
    conditions = (
        IdleIf("inflation.adaptive is off", lambda group: not group.adaptive),
        Honoured("innovation_sums"),
    )

    adaptive_std: float = Field(default=0.04, ge=0)
    """The uncertainty of the current ρ: larger values adapt faster and more noisily."""

    floor: Annotated[float, doubts.INFLATION] = Field(default=1.0, gt=0)
    """The least adaptive ρ."""

    ceiling: float = Field(default=10.0, gt=0)
    """The greatest adaptive ρ."""


class MultiplicativeInflation(Component):
    """The background covariance is multiplied by ρ."""

    needs = frozenset({"inflation"})
    keys: MultiplicativeKeys
    adaptation: AdaptiveKeys
    choice: AutomaticChoice
    earlier: EarlierInflation

    def variant(self) -> type[Component] | None:
        return AdaptiveInflation if self.keys.adaptive else None

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        problem = problem.inflated(self._rho)
        return problem if self.keys.unobserved else replace(problem, inflate_unobserved=False)

    def _rho(self, block: Block) -> np.ndarray | float:
        return 1.0 if self.choice.automatic else self.keys.multiplicative


class AdaptiveInflation(MultiplicativeInflation):
    """Carries ρ (levels, columns) for each block, under its first field's name (Miyoshi 2011)."""

    needs = frozenset({"inflation", "point_inflation", "innovation_sums"})

    _file_time: ValidTime | None = None

    def start(self) -> None:
        if self.choice.automatic:
            raise InputError("Give inflation.automatic or inflation.adaptive, not both.")
        if self.adaptation.floor > self.adaptation.ceiling:
            raise InputError("inflation.floor is above inflation.ceiling. Lower it.")
        for first, *_ in self.groups:
            self.carried_fields[first] = self._first_rho(first)

    def _first_rho(self, name: str) -> np.ndarray:
        """From `inflation.file`, or else the constant."""
        domain, layout, path = self.domain, self.domain.layout, self.earlier.file
        rho = np.full(domain.shape(name), self.keys.multiplicative)
        if path is None or layout is None or name not in layout.shapes:
            if path is None and layout and layout.keys.ensemble.files:
                domain.inferences.add(
                    f"Without inflation.file, adaptive inflation starts from "
                    f"{self.keys.multiplicative:g}."
                )
            return rho
        whole = None
        with domain.comm.together():
            if domain.first_rank:
                with layout.keys.formats.open(path) as dataset:
                    given = admit(layout, dataset, Role.FACTOR, [name])
                    whole, self._file_time = given.read_on(name, name), given.time
                if (whole <= 0).any() or np.isinf(whole).any():
                    raise InputError(
                        f"{path}: {name} is not an inflation factor. Give a run's inflation.nc."
                    )
        stored = domain.slab(name).from_first_rank(whole)
        if (stored > max(50, self.adaptation.ceiling)).any():
            domain.warnings.add(
                f"{path}: {name} is above 50, which is far too much for an inflation."
            )
        return np.where(np.isnan(stored), rho, stored)

    def go_on_from(self, earlier: Mapping[str, np.ndarray]) -> None:
        """Take an earlier analysis's ρ (levels, columns) by field, where it has one."""
        for name, rho in self.carried_fields.items():
            if name in earlier:
                self.carried_fields[name] = np.where(earlier[name] > 0, earlier[name], rho)

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        layout = self.domain.layout
        if layout and layout.from_earlier_run and self.earlier.file is None:
            self.domain.warnings.add(
                "The files are an earlier run's analysis, but adaptive inflation starts anew. Give"
                " that run's inflation.nc as inflation.file."
            )
        made, now = self._file_time, self.domain.calendar.iso
        known = made and made.calendar and cycle.number == 1 and not np.isnan(cycle.time_s)
        if known and str(made) >= now(cycle.comparison.time_s):
            self.domain.warnings.add(
                f"inflation.file is from {made}, which is not before this analysis. Give the"
                " inflation.nc of the previous one."
            )
        return replace(super().before_analysis(cycle, problem), wants_innovation_sums=True)

    def _rho(self, block: Block) -> np.ndarray | float:
        return self.carried_fields[block.names[0]] if block.on_grid else self._mean()

    def _mean(self) -> float:
        """Over the points of all ranks."""
        rho = np.concatenate([array.ravel() for array in self.carried_fields.values()])
        total, count = exact_sums(self.domain.comm, np.stack([rho, np.ones_like(rho)]))
        return float(total / count)

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        for block in problem.blocks:
            if block.on_grid:
                rho = self._adapted(self.carried_fields[block.names[0]], block)
                self.carried_fields[block.names[0]] = block.diagnostics[INFLATION] = rho
        cycle.scores["inflation"] = self._mean()

    def _adapted(self, rho: np.ndarray, block: Block) -> np.ndarray:
        """The next ρ: a scalar Kalman update towards the value that the departures suggest."""
        keys, used, sums = self.adaptation, block.inflation, block.diagnostics
        weights, spread = sums[WEIGHT_SUM], sums[SPREAD_SUM] / (self.domain.members - 1)
        informed = (weights > 0) & (spread > 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            observed = (sums[DEPARTURE_SUM] - weights) / spread
            uncertainty = 2 / weights * ((used * spread + weights) / spread) ** 2
            change = keys.adaptive_std**2 / (keys.adaptive_std**2 + uncertainty) * (observed - used)
            # `used` includes the variable's own factor, which stays as it is.
            moved = (rho + change * (rho / used)).clip(keys.floor, keys.ceiling)
        return np.where(informed & np.isfinite(change), moved, rho)
