"""The Local Ensemble Transform Kalman Filter (Hunt, Kostelich and Szunyogh 2007)."""

from typing import Annotated, Literal

from pydantic import Field

from letkf.analysis.method import Method
from letkf.config.groups.localization import Scales
from letkf.config.groups.source_localization import SourceLocalization
from letkf.config.keys import Keys, Needs
from letkf.solver.global_transform import same_everywhere, transform_globally
from letkf.solver.interpolated_transform import transform_coarsely
from letkf.solver.local_transform import transform_locally
from letkf.solver.problem import Problem


class LetkfKeys(Keys, group="analysis"):
    precision: Literal["double", "single"] = "double"
    """`single` solves in float32, which is faster and no longer exact."""

    weight_stride: Annotated[int, Needs("rows", binding=True)] = Field(default=1, ge=1)
    """Solve at every so many columns in each direction, and interpolate the transforms
    between them (Yang and others 2009)."""


class Letkf(Method):
    """R-localized transforms with the symmetric square root."""

    honours = frozenset(
        {"ensemble", "control", "time_slots", "localization", "time_localization", "tapers"}
        | {"inflation", "variable_inflation", "point_inflation", "innovation_sums", "relaxation"}
        | {"updates", "limit", "correlated_errors", "routing", "load_balance"}
    )
    keys: LetkfKeys
    scales: Scales
    source_scales: tuple[SourceLocalization, ...]

    def variant(self) -> type[Method] | None:
        return InterpolatedLetkf if self.keys.weight_stride > 1 else None

    def start(self) -> None:
        groups = (self.scales, *self.source_scales)
        if self.source_scales and not any(
            g.cutoff("horizontal") or g.cutoff("vertical") for g in groups
        ):
            self.domain.warnings.add(
                "No localization scale is given, so every observation acts on every point."
            )

    def analyse(self, problem: Problem) -> None:
        if same_everywhere(problem):
            transform_globally(problem)
        else:
            self._transform(problem, "f4" if self.keys.precision == "single" else "f8")

    def _transform(self, problem: Problem, dtype: str) -> None:
        transform_locally(problem, dtype)


class InterpolatedLetkf(Letkf):
    """Solves at coarse points, so nothing can be set or estimated at each point."""

    honours = Letkf.honours - {"point_inflation", "innovation_sums", "load_balance"}
    qualifier = " and a weight_stride above 1"

    def _transform(self, problem: Problem, dtype: str) -> None:
        transform_coarsely(problem, self.domain, self.keys.weight_stride, dtype)
