"""A covariance from a library of states, beside the members' (Kretschmer, Hunt and Ott 2015)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from letkf.analysis.cycle import Cycle
from letkf.analysis.further_states import FurtherStates, centred
from letkf.config.groups.library import NO_LIBRARY, LibraryKeys
from letkf.config.keys import Binding, Honoured, Keys
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.forecast.library import DrawnLibrary, StoredLibrary
from letkf.parallel.slabs import State
from letkf.parallel.sums import exact_sums
from letkf.solver.blocks import Block
from letkf.solver.moments import member_moments

_STATES_AT_A_TIME = 32
_MOST_IN_SPREADS = 30


class HybridKeys(Keys, group="analysis"):
    hybrid_weight: Annotated[float, NO_LIBRARY, Honoured("ensemble"), Binding()] = Field(
        default=0.5, ge=0
    )
    """The library's share of the covariance, below 1. The members have the rest, and 0 is off."""

    @field_validator("hybrid_weight")
    @classmethod
    def _leaves_the_members_a_share(cls, weight: float) -> float:
        if weight >= 1:
            raise ValueError("it should be below 1; for the library alone, use method = 'enoi'")
        return weight


class Hybrid(FurtherStates):
    """B = (1 − weight) · the members' + weight · scale · the library's."""

    library: LibraryKeys
    keys: HybridKeys

    def wanted(self) -> bool:
        return self.library.given and bool(self.keys.hybrid_weight)

    def start(self) -> None:
        keys = self.library
        self.key = f"analysis.library_{'files' if keys.library_files else 'states'}"
        weight = self.keys.hybrid_weight if "ensemble" in self.around.method.honours else 1.0
        self._states = (
            DrawnLibrary(self.domain, keys.library_states, self.key)
            if keys.library_states
            else StoredLibrary(self.domain, keys.library_files, self.key)
        )
        if len(self._states) < 2:
            raise InputError(f"{self.key} holds one state, and a covariance needs at least 2.")
        self._factor = math.sqrt(weight / (len(self._states) - 1))
        self.own_share, self._anomalies, self._asked = 1 - weight, State(), list[str]()

    def _read(self, background: State) -> None:
        """The anomalies times the root of the scale, and 0 where the library is masked.

        H(x) also reads fields that are not analysed, and more of those as new kinds are observed.
        """
        domain = self.domain
        names = [n for n in background if n not in (*self._asked, *domain.parameters)]
        self._asked += names
        for name, array in self._states.read(names).items() if names else ():
            array -= member_moments(array).mean
            array *= math.sqrt(self.library.library_scale)
            if domain.grid.held[name].analysed:
                self._check(name, background[name][: domain.members], array)
            self._anomalies[name] = np.nan_to_num(array, copy=False)

    def describe(self, cycle: Cycle) -> Comparison:
        self._read(cycle.state)
        anomalies, count = self._anomalies, len(self._states)
        parts = (
            {name: array[first : first + _STATES_AT_A_TIME] for name, array in anomalies.items()}
            for first in range(0, count, _STATES_AT_A_TIME)
        )
        further = self._factor * centred(self.hx_around_mean(cycle, parts))
        return self.observed(cycle, further)

    def _check(self, name: str, members: np.ndarray, anomalies: np.ndarray) -> None:
        domain, own, theirs = self.domain, *map(member_moments, (members, anomalies))
        if (np.isnan(theirs.variance) & ~np.isnan(own.variance)).any():
            domain.warnings.add(
                f"{self.key}: {name} is masked at points where the background is not, so the"
                " library adds nothing there."
            )
        variances = np.reshape([own.variance, theirs.variance], (2, own.variance.size))
        spread2, added2 = exact_sums(domain.comm, variances)
        if added2 > _MOST_IN_SPREADS**2 * spread2 > 0:
            domain.warnings.add(
                f"{self.key}: {name} has over {_MOST_IN_SPREADS} times the members' spread. Check"
                " its units, and analysis.library_scale."
            )

    def fill(self, block: Block, number: int, out: np.ndarray) -> None:
        # The library says nothing of other times, nor of a model's parameters.
        is_own = number < len(block.names) and block.names[number] in self._anomalies
        out[...] = self._anomalies[block.names[number]] if is_own else 0
        out *= self._factor
