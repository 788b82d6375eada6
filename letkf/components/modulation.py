"""Vertical localization in model space, by modulated members (Bishop, Whitaker and Lei 2017).

With the taper between levels L ≈ α + Σ_k w_k w_kᵀ, the localized covariance L ∘ X Xᵀ is that of the
perturbations √α X and w_k ∘ X. An observation then needs no level of its own.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import PositiveFloat

from letkf.analysis.blocks import vertical_positions
from letkf.analysis.cycle import Cycle
from letkf.analysis.further_states import FurtherStates, centred
from letkf.config import doubts
from letkf.config.groups.localization import SurfacePosition
from letkf.config.keys import Binding, Honoured, Keys, Needs
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.observations.vertical import is_ocean
from letkf.parallel.slabs import State
from letkf.parallel.sums import exact_sums
from letkf.solver.blocks import Block
from letkf.solver.localization import check_levels_placed
from letkf.solver.moments import member_moments

_KEPT_VARIANCE = 0.97  # at every level, before the modes are scaled to keep it all
_RIDGE = 0.01  # a Gaussian taper is nearly singular
_STEPS_PER_SIGMA = 50  # levels that are closer count as one


class ModulationKeys(Keys, group="localization"):
    model_vertical_sigma: Annotated[
        PositiveFloat | None,
        Honoured("ensemble"),
        Binding(),
        Needs("levels", binding=True),
        doubts.VERTICAL,
    ] = None
    """Instead of `vertical_sigma`: the Gaussian scale of a taper on the covariance between levels.
    It suits radiances and other integrals, which belong to no one level."""


@dataclass(frozen=True)
class Modes:
    """A taper as constant + shapes · shapesᵀ, with ones on its diagonal."""

    constant: float
    shapes: np.ndarray  # (levels, modes)


def taper_modes(positions: np.ndarray) -> Modes:
    """Of exp(−z²/2) between levels at these positions, in sigmas.

    The constant is as large as can be, since the analysis perturbations are read from its part.
    """
    taper = np.exp(-0.5 * (positions[:, None] - positions) ** 2)
    ridged = taper + _RIDGE * np.eye(len(taper))
    constant = 1 / np.linalg.solve(ridged, np.ones(len(taper))).sum()
    if constant >= _KEPT_VARIANCE:
        return Modes(1.0, np.empty((len(taper), 0)))
    sizes, vectors = np.linalg.eigh(taper - constant)
    shapes = vectors[:, ::-1] * np.sqrt(sizes[::-1].clip(0))
    kept = np.cumsum(shapes**2, axis=1)
    last = int(np.argmax(constant + kept.min(axis=0) >= _KEPT_VARIANCE))
    return Modes(constant, shapes[:, : last + 1] * np.sqrt((1 - constant) / kept[:, last, None]))


class Modulation(FurtherStates):
    """Each level counts as lying at its mean position over the grid."""

    needs = frozenset({"ensemble", "further_members"})
    key = "localization.model_vertical_sigma"
    keys: ModulationKeys
    surface: SurfacePosition

    def wanted(self) -> bool:
        return self.keys.model_vertical_sigma is not None

    def start(self) -> None:
        check_levels_placed(self.domain.grid)
        around = self.around
        if sum(isinstance(part, FurtherStates) for part in around.components) > 1:
            raise InputError(
                f"A library of states cannot be localized in model space. Remove it, or {self.key}."
            )
        if any(reach.vertical for reach in around.reaches):
            self.domain.warnings.add(
                f"Both {self.key} and a vertical scale of the observations are set, so both taper,"
                " and each level needs a solve of its own. Remove the latter, unless you want that."
            )
        if around.time_slots > 1:
            raise InputError(
                f"{self.key} observes the modulated members at the time of the analysis alone, so"
                " it does not work with analysis.time_slots. Remove one of the two."
            )

    def _positions(self, state: State) -> dict[str, np.ndarray]:
        """By field, (levels,) in ln Pa or m. What has no levels lies at the surface."""
        domain, grid, found = self.domain, self.domain.grid, {}
        for name, field in grid.held.items():
            if field.levels.placed or field.levels.count == 1:
                own = vertical_positions(domain, field, state, self.surface.surface_position)
                own = np.broadcast_to(own, domain.shape(name))
                total, count = np.split(exact_sums(domain.comm, np.vstack([own, own == own])), 2)
                found[name] = total / np.where(count > 0, count, np.nan)
        outermost = np.fmax if (grid.vertical == "pressure") != is_ocean(grid) else np.fmin
        surface = outermost.reduce(np.concatenate(list(found.values())))
        return {name: np.nan_to_num(levels, nan=surface) for name, levels in found.items()}

    def describe(self, cycle: Cycle) -> Comparison:
        domain, m, sigma = self.domain, self.domain.members, self.keys.model_vertical_sigma
        assert sigma
        steps = {
            name: np.rint(levels / sigma * _STEPS_PER_SIGMA)
            for name, levels in self._positions(cycle.state).items()
        }
        distinct = np.unique(np.concatenate(list(steps.values())))
        modes = domain.comm.broadcast(
            domain.first_rank and taper_modes(distinct / _STEPS_PER_SIGMA)
        )
        if len(distinct) > 2 and np.median(np.diff(distinct)) > 3 * _STEPS_PER_SIGMA:
            domain.warnings.add(
                f"{self.key} is far below the distance between levels, so it cuts them all apart."
                f" It is in {'ln(pressure)' if domain.grid.vertical == 'pressure' else 'metres'}."
            )
        self.own_share, count = modes.constant, modes.shapes.shape[1]
        domain.inferences.add(
            f"With {self.key}, the analysis has {count + 1} × {m} members.", "modulated members"
        )
        if not count:
            return cycle.comparison
        self._shapes = {n: modes.shapes[np.searchsorted(distinct, s)].T for n, s in steps.items()}
        spread = {n: cycle.state[n][:m] - member_moments(cycle.state[n][:m]).mean for n in steps}
        modulated = (
            {name: self._shapes[name][k, :, None] * spread[name] for name in steps}
            for k in range(count)
        )
        parts = np.split(self.hx_around_mean(cycle, modulated), count, axis=1)
        further = np.hstack([centred(part) for part in parts]) / math.sqrt(m - 1)
        return self.observed(cycle, further)

    def fill(self, block: Block, number: int, out: np.ndarray) -> None:
        members = block.values[number][: self.domain.members]
        spread = (members - member_moments(members).mean) / math.sqrt(len(members) - 1)
        shapes = self._shapes[block.name_of(number)]
        for part, shape in zip(np.split(out, len(shapes)), shapes, strict=True):
            part[...] = shape[:, None] * spread
