"""Additive inflation from a library of perturbations."""

from typing import Annotated

import numpy as np
from pydantic import Field

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.base import Many, NamelistPath
from letkf.config.groups.cycle import Seed
from letkf.config.keys import IdleIf, Keys, Needs
from letkf.errors import InputError
from letkf.forecast.library import DrawnLibrary, StoredLibrary
from letkf.parallel.sums import exact_sums
from letkf.randomness import generator
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem

_MOST_IN_SPREADS = 30
_OFF = IdleIf("inflation.additive is 0", lambda group: not group.additive)


class AdditiveKeys(Keys, group="inflation"):
    additive: Annotated[float, Needs("namelist", binding=True)] = Field(default=0.0, ge=0)
    """The factor on the perturbations from a library that are added after each analysis."""

    additive_files: Annotated[Many[NamelistPath], _OFF] = ()
    """A library of at least as many states or perturbations as members, laid out like an ensemble.
    Each member draws another one, and the mean of those drawn is removed."""

    additive_states: Annotated[int | None, Needs("model", binding=True), _OFF] = Field(
        default=None, ge=2
    )
    """Instead of `additive_files`: so many initial states of a Python model."""


class AdditiveInflation(Component):
    """Adds centred draws to the members of an analysis. Only those drawn are read."""

    needs = frozenset({"ensemble"})
    keys: AdditiveKeys
    random: Seed

    def wanted(self) -> bool:
        return bool(self.keys.additive)

    def start(self) -> None:
        domain, files, states = self.domain, self.keys.additive_files, self.keys.additive_states
        if bool(files) == bool(states):
            raise InputError(
                "inflation.additive needs inflation.additive_files or additive_states, not both."
            )
        self._key = f"inflation.additive_{'states' if states else 'files'}"
        self._library = (
            DrawnLibrary(domain, states, self._key)
            if states
            else StoredLibrary(domain, files, self._key)
        )
        if len(self._library) < domain.members:
            raise InputError(
                f"{self._key} holds {len(self._library)} perturbations for"
                f" {domain.members} members. Give at least one for each."
            )

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        domain, m = self.domain, self.domain.members
        if np.isnan(cycle.time_s) and "seed" not in self.random.model_fields_set:
            domain.warnings.add(
                "The ensemble's time is unknown, so additive inflation draws the same in every run."
                " Set cycle.start, or another cycle.seed for each analysis."
            )
        rng = generator(self.random.seed, "additive inflation", cycle.comparison.occasion)
        drawn = rng.choice(len(self._library), m, replace=False)
        for name in self._library.names:
            members, draws = cycle.state[name][:m], self._library.field(name, drawn)
            moments = member_moments(draws)
            self._check_size(name, member_moments(members).variance, moments.variance)
            for member, draw in zip(members, draws, strict=True):
                member += self.keys.additive * np.nan_to_num(draw - moments.mean)

    def _check_size(self, name: str, own: np.ndarray, drawn: np.ndarray) -> None:
        """From the variances (levels, columns) of the analysis and of the draws."""
        domain, about = self.domain, f"{self._key}: {name}"
        if (np.isnan(drawn) & ~np.isnan(own)).any():
            domain.warnings.add(
                f"{about} is masked at points where the members are not, so nothing is added there."
            )
        spread2, added2 = exact_sums(domain.comm, np.reshape([own, drawn], (2, own.size)))
        if self.keys.additive**2 * added2 > _MOST_IN_SPREADS**2 * spread2 > 0:
            domain.warnings.add(
                f"{about} adds over {_MOST_IN_SPREADS} times the spread of the analysis. Check its"
                " units, and inflation.additive."
            )
