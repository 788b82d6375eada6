"""The door for what happens around an analysis, such as inflation, bounds or bias correction."""

from collections.abc import Sequence

from letkf.analysis.cycle import Cycle
from letkf.context.running_part import RunningPart
from letkf.solver.problem import Problem


class Component(RunningPart):
    """Write the hooks that you need. All ranks call each together, with their own share.

    A user's components run before ours, so that bounds have the last word.
    """

    door = "component"
    groups: Sequence[tuple[str, ...]]
    """The `names` of the blocks in which the analysed fields will come."""

    def after_hx(self, cycle: Cycle) -> None:
        """Before quality control. The observations' `value` and `error_std` may be changed."""

    def before_analysis(self, cycle: Cycle, problem: Problem) -> Problem:
        """Return the problem that the method is to solve, such as `problem.inflated(...)`."""
        return problem

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        """`cycle.ensemble` is the analysis, which may be changed in place."""
