"""The base of the components that add perturbations to the members'."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from letkf.analysis.cycle import Cycle
from letkf.analysis.whole_cycle import WholeCycleComponent
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.limits import MOST_MEMBERS
from letkf.observations.fates import Fate
from letkf.parallel.slabs import State
from letkf.solver.blocks import Block
from letkf.solver.moments import hx_moments, member_moments
from letkf.solver.problem import FurtherMembers, Problem


class FurtherStates(WholeCycleComponent):
    """A subclass's `describe` calls `observed`, and it writes `fill` for the fields."""

    needs = frozenset({"further_members"})
    key: str
    """The one that turns it on, for messages."""
    own_share = 1.0
    """Of the members' covariance, in this cycle."""

    def fill(self, block: Block, number: int, out: np.ndarray) -> None:
        """As `FurtherMembers.fill`, for a block on the grid."""
        raise NotImplementedError

    def hx_around_mean(self, cycle: Cycle, perturbations: Iterable[State]) -> np.ndarray:
        """H(x) (n, states) of the members' mean plus each of some sets of perturbations.

        The fields that a set lacks stay at their mean. All ranks call it together.
        """
        comparison, m = cycle.comparison, self.domain.members
        if self.domain.comm.any(bool((comparison.located.given & comparison.table.usable).any())):
            raise InputError(
                f"{self.key} needs H(x) of further states, so it cannot use the H(x) in the"
                " observation files. Set use_hx = .false. in &observations."
            )
        means = {name: member_moments(array[:m]).mean for name, array in cycle.state.items()}
        columns = []
        for fields in perturbations:
            state, count = State(), len(next(iter(fields.values())))
            for name, mean in means.items():
                state[name] = np.empty((count, *mean.shape), cycle.state[name].dtype)
                state[name][...] = mean + fields.get(name, 0)
            columns.append(comparison.located.sample(state))
        return np.hstack(columns)

    def observed(self, cycle: Cycle, further: np.ndarray) -> Comparison:
        """The comparison for the covariance own_share · (the members') + Z Zᵀ, given H Z (n, k)."""
        comparison, count = cycle.comparison, further.shape[1]
        if self.domain.members + count > MOST_MEMBERS:
            raise InputError(
                f"{self.key} adds {count:,} members, and the limit is {MOST_MEMBERS:,} in all."
            )
        added = hx_moments(further, count).variance * (count - 1)
        comparison.table.reject(~np.isfinite(added), Fate.OPERATOR_FAILED)
        comparison = comparison.with_variance(
            self.own_share * comparison.background.variance + added
        )
        return replace(comparison, terms=replace(comparison.terms, further=further))

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        further, own_share = cycle.comparison.terms.further, self.own_share
        if further is None or own_share == 1:
            return problem

        def fill(block: Block, number: int, out: np.ndarray) -> None:
            if block.on_grid:
                self.fill(block, number, out)
            else:
                out[:, 0] = further[block.observation_rows].T

        return replace(problem, further=FurtherMembers(own_share, further.shape[1], fill))


def centred(hx: np.ndarray) -> np.ndarray:
    """H(x) (n, states) less the mean of each row."""
    hx = np.ascontiguousarray(hx)
    return hx - hx_moments(hx, hx.shape[1]).mean[:, None]
