"""A smoother of fixed lag: earlier analyses take each new transform (Kalnay and Yang 2010)."""

import math

import numpy as np

from letkf.analysis.cycle import Cycle, FinishedCycle
from letkf.analysis.whole_cycle import WholeCycleComponent
from letkf.config.groups.later import SmootherKeys
from letkf.limits import check_memory
from letkf.parallel.slabs import State
from letkf.parallel.sums import exact_sums
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem


class Smoother(WholeCycleComponent):
    """Carries each field as (lag, trajectories, levels, columns), cycle n's at n modulo the lag."""

    needs = frozenset({"passengers"})
    keys: SmootherKeys

    def wanted(self) -> bool:
        return bool(self.keys.smoother_lag)

    def start(self) -> None:
        domain, lag = self.domain, self.keys.smoother_lag
        self._names = [field.name for field in domain.grid.analysed]
        states = (lag, len(domain.trajectories))
        with domain.comm.together():
            check_memory(
                sum(f.dtype.itemsize * f.levels.count * f.mesh.size for f in domain.grid.analysed)
                * math.prod(states),
                f"A checkpoint of the {lag} ensembles of analysis.smoother_lag",
                "Lower it.",
            )
        for field in domain.grid.analysed:
            shape = (*states, *domain.shape(field.name))
            self.carried_fields[field.name] = np.zeros(shape, field.dtype)

    def _state(self, cycle: int) -> State:
        return {n: self.carried_fields[n][cycle % self.keys.smoother_lag] for n in self._names}

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        for earlier in range(max(cycle.number - self.keys.smoother_lag, 1), cycle.number):
            state = self._state(earlier)
            problem = problem.with_passengers({n: state[n][: self.domain.updated] for n in state})
        return problem

    def after_cycle(self, cycle: FinishedCycle, problem: Problem) -> None:
        lag, oldest = self.keys.smoother_lag, self._state(cycle.number)
        smoothed = {k: self._state(cycle.number - k) for k in range(1, min(lag, cycle.number))}
        if cycle.number > lag:
            smoothed[lag] = {name: array.copy() for name, array in oldest.items()}
            self._score(cycle, oldest)
        for name, array in oldest.items():
            array[...] = cycle.state[name]
        cycle.findings["smoothed"] = smoothed

    def _score(self, cycle: Cycle, state: State) -> None:
        domain, nature = self.domain, self.domain.beside_members.get("nature")
        for name, array in state.items():
            moments = member_moments(array[: domain.members])
            terms = {"spread": moments.variance}
            if nature is not None:
                terms["rmse"] = (moments.mean - array[nature]) ** 2
            stacked = np.array([moments.mean == moments.mean, *terms.values()])
            count, *sums = exact_sums(domain.comm, stacked.reshape(len(stacked), moments.mean.size))
            for score, total in zip(terms, sums, strict=True):
                cycle.scores[f"smoother/{score}/{name}"] = math.sqrt(total / max(count, 1))
