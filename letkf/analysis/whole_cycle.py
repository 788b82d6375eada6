"""Components that reach further into the cycle than the manual's hooks do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from letkf.analysis.blocks import Blocks
from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle, FinishedCycle
from letkf.analysis.method import Method
from letkf.departures.comparison import Comparison
from letkf.forecast.ensemble import Ensemble, Window
from letkf.records import changed
from letkf.solver.further_members import with_further_members
from letkf.solver.local_transform import LocalTransform
from letkf.solver.localization import Reach
from letkf.solver.problem import Notes, Problem, Relaxation


@dataclass(frozen=True)
class Surroundings:
    """The rest of the analysis, so that a component can refuse in `start` what does not fit it."""

    method: Method
    components: Sequence[Component]
    blocks: Blocks
    reaches: Sequence[Reach]  # by source
    correlated: Sequence[bool]  # by source
    time_slots: int


class WholeCycleComponent(Component):
    """These hooks are a class apart, so that a user's method of the same name is never called."""

    around: Surroundings

    def before_forecast(self, ensemble: Ensemble, window: Window) -> None:
        """`ensemble` is at the window's start."""

    def describe(self, cycle: Cycle) -> Comparison:
        """As a method's, after it: the comparison with further terms, or another variance."""
        return cycle.comparison

    def after_cycle(self, cycle: FinishedCycle, problem: Problem) -> None:
        """The analysis is final, and has been compared with the observations."""

    def analysed_hx(self, cycle: Cycle, problem: Problem, wanted: np.ndarray) -> np.ndarray:
        """The members' H(x) (n, m) after the problem's transform at each `wanted` row's own place.

        It is not relaxed, and has the variable's mean inflation. All ranks call it together.
        """
        means, m = problem.mean_inflation(), problem.members
        usual = sum(means.values()) / len(means)
        blocks = [
            replace(block, inflation=np.full((1, 1), means.get(block.names[0], usual)))
            for block in self.around.blocks.of_observations(cycle.comparison, wanted)
        ]
        points = changed(problem, blocks=blocks, relaxation=Relaxation(), notes=Notes())
        with with_further_members(points) as wide:
            transform = LocalTransform(wide, wide.blocks, "f8")
            for block in wide.blocks:
                transform.update(block)
        hx = np.full((len(wanted), m), np.nan)
        for block in blocks:
            hx[block.observation_rows] = block.values[0][:m, 0].T
        return hx
