"""The Local Ensemble Transform Kalman Filter (Hunt, Kostelich and Szunyogh 2007)."""

from letkf.analysis.method import Method
from letkf.solver.global_transform import same_everywhere, transform_globally
from letkf.solver.interpolated_transform import transform_coarsely
from letkf.solver.local_transform import transform_locally
from letkf.solver.problem import Problem


class Letkf(Method):
    """R-localized transforms with the symmetric square root."""

    def analyse(self, problem: Problem) -> None:
        keys = self.settings.analysis
        dtype = "f4" if keys.precision == "single" else "f8"
        if same_everywhere(problem):
            transform_globally(problem)
        elif keys.weight_stride > 1 and keys.method == "letkf":
            transform_coarsely(problem, self.domain, keys.weight_stride, dtype)
        else:
            transform_locally(problem, dtype)
