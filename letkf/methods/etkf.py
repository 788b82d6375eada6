"""The Ensemble Transform Kalman Filter, in which every observation acts on every point."""

from letkf.analysis.method import Method
from letkf.methods.letkf import Letkf
from letkf.solver.further_members import with_further_members
from letkf.solver.global_transform import same_everywhere, transform_globally
from letkf.solver.local_transform import make_room_for_report, transform_locally
from letkf.solver.problem import Problem


class Etkf(Method):
    """One transform serves all points, unless their inflation or their sources differ."""

    honours = Letkf.honours - {"localization", "routing"}

    def analyse(self, problem: Problem) -> None:
        with with_further_members(problem) as wide:
            if same_everywhere(wide):
                transform_globally(wide)
            else:
                make_room_for_report(wide)
                transform_locally(wide, "f8")
