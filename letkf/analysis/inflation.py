"""The inflation that has a life between analyses: adaptive and additive."""

import numpy as np

from letkf.config.groups.inflation import InflationSettings
from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.forecast.stored import read_members
from letkf.io.ensembles.files import EnsembleFiles, existing_paths
from letkf.io.ensembles.layout import Layout
from letkf.parallel.slabs import State
from letkf.randomness import generator
from letkf.solver.blocks import DEPARTURE_SUM, SPREAD_SUM, WEIGHT_SUM, Block
from letkf.solver.moments import member_moments


def adapted(rho: np.ndarray, block: Block, members: int, keys: InflationSettings) -> np.ndarray:
    """The next cycle's ρ (Miyoshi 2011), from the sums that the analysis of a block reported."""
    used = block.inflation
    weights = block.diagnostics[WEIGHT_SUM]
    spread = block.diagnostics[SPREAD_SUM] / (members - 1)
    informed = (weights > 0) & (spread > 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        observed = (block.diagnostics[DEPARTURE_SUM] - weights) / spread
        uncertainty = 2 / weights * ((used * spread + weights) / spread) ** 2
        change = keys.adaptive_std**2 / (keys.adaptive_std**2 + uncertainty) * (observed - used)
        # `used` includes the variable's own factor, which stays as it is.
        moved = (rho + change * (rho / used)).clip(keys.floor, keys.ceiling)
    return np.where(informed & np.isfinite(change), moved, rho)


def first_inflation(domain: Domain, layout: Layout | None, name: str) -> np.ndarray:
    """A field's adaptive ρ at the start: from `inflation.file`, or else the constant."""
    keys = domain.settings.inflation
    rho = np.full(domain.shape(name), keys.multiplicative)
    if keys.file is None or layout is None or name not in layout.shapes:
        return rho
    with domain.comm.together(), layout.keys.formats.open(keys.file) as dataset:
        stored = layout.read_on_field(dataset, name, name, {})[:, domain.slab(name).columns]
        if (stored <= 0).any():
            raise InputError(
                f"{keys.file}: {name} is not an inflation factor. Give a run's inflation.nc."
            )
    return np.where(np.isnan(stored), rho, stored)


class AdditiveInflation:
    """Adds centred draws from a library, of which only those drawn are read."""

    def __init__(self, domain: Domain, layout: Layout) -> None:
        self._domain, settings = domain, domain.settings
        with domain.comm.together():
            paths = existing_paths(settings.inflation.additive_files, "inflation.additive_files")
            self._files = EnsembleFiles(layout.keys, paths, layout)
        self._library = self._files.members(domain.comm, paths, same_time=False)
        self._files.close()
        if len(self._library) < domain.members:
            raise InputError(
                f"inflation.additive_files holds {len(self._library)} perturbations for"
                f" {domain.members} members. Give at least one for each."
            )

    def add(self, state: State, cycle: int) -> None:
        """Perturb the members of an analysis."""
        domain, m = self._domain, self._domain.members
        rng = generator(domain.settings.cycle.seed, "additive inflation", cycle)
        drawn = [self._library[k] for k in rng.choice(len(self._library), m, replace=False)]
        for name in self._files.layout.shapes:
            draws = np.empty((m, *domain.shape(name)), state[name].dtype)
            read_members(domain, self._files, drawn, {name: draws})
            state[name][:m] += domain.settings.inflation.additive * np.nan_to_num(
                draws - member_moments(draws).mean
            )
        self._files.close()
