"""The Local Ensemble Transform Kalman Filter (Hunt, Kostelich and Szunyogh 2007)."""

from contextlib import nullcontext
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from letkf.analysis.cycle import Cycle
from letkf.analysis.method import Method
from letkf.config.groups.localization import Scales
from letkf.config.groups.source_localization import SourceLocalization
from letkf.config.keys import FreeToChange, Keys, Needs
from letkf.solver.followers import with_followers
from letkf.solver.further_members import with_further_members
from letkf.solver.global_transform import same_everywhere, transform_globally
from letkf.solver.interpolated_transform import transform_coarsely
from letkf.solver.lattice.transform import Outcome, transform_on_lattice
from letkf.solver.local_transform import make_room_for_report, transform_locally
from letkf.solver.problem import Problem
from letkf.solver.single_precision import beyond_single_precision

_LARGE_DIFFERENCE = 0.05


class LetkfKeys(Keys, group="analysis"):
    precision: Literal["double", "single"] = "double"
    """`single` solves in float32, which is faster and no longer exact."""

    weight_stride: Annotated[int, Needs("rows", binding=True)] = Field(default=1, ge=1)
    """Solve at every so many columns in each direction, and interpolate the transforms
    between them (Yang and others 2009)."""
    lattice: Annotated[float | None, Needs("scales")] = Field(default=None, gt=0, le=2)
    """Solve at the nodes of a lattice whose spacing is this share of the localization's sigma, and
    interpolate the transforms. 0.5 is the advice. Absent: every point is solved exactly."""
    solve_at_observations: Annotated[bool, FreeToChange()] = False
    """For the analysis departures of observations that bring their own H(x), or are of an earlier
    time slot: solve at each one's place even where there are over 2,000, instead of taking the
    transform of a grid point close by. It changes no field."""

    @model_validator(mode="after")
    def _one_interpolation(self) -> Self:
        if self.lattice and self.weight_stride > 1:
            raise ValueError("give lattice or weight_stride, not both")
        return self


class Letkf(Method):
    """R-localized transforms with the symmetric square root."""

    honours = frozenset(
        {"ensemble", "control", "time_slots", "localization", "time_localization", "tapers"}
        | {"inflation", "variable_inflation", "point_inflation", "innovation_sums", "relaxation"}
        | {"updates", "limit", "correlated_errors", "routing", "load_balance"}
        | {"passengers", "further_members", "exact_transform"}
    )
    keys: LetkfKeys
    scales: Scales
    source_scales: tuple[SourceLocalization, ...]

    def variant(self) -> type[Method] | None:
        if self.keys.lattice:
            return LatticeLetkf
        return InterpolatedLetkf if self.keys.weight_stride > 1 else None

    def start(self) -> None:
        sources = zip(self.domain.sources, self.source_scales, strict=True)
        unlimited = [
            source.name
            for source, own in sources
            if not source.monitored
            and not any(g.cutoff(d) for g in (self.scales, own) for d in ("horizontal", "vertical"))
        ]
        if unlimited:
            self.domain.warnings.add(
                f"No localization scale is given for '{unlimited[0]}', so every observation of it"
                " acts on every point."
            )

    def analyse(self, problem: Problem) -> None:
        with with_further_members(problem) as wide:
            self._analyse(wide)

    def _analyse(self, problem: Problem) -> None:
        if same_everywhere(problem):
            if self.keys.precision == "single" or self.keys.weight_stride > 1:
                self.domain.warnings.add(
                    "analysis.precision and weight_stride have no effect, since one transform"
                    " serves every point."
                )
            transform_globally(problem)
        else:
            self._transform(problem)

    def _dtype(self, problem: Problem) -> str:
        if self.keys.precision == "double":
            return "f8"
        if (cause := beyond_single_precision(problem)) is None:
            return "f4"
        self.domain.warnings.add(
            f"analysis.precision = 'single' gives way to double, since {cause}."
        )
        return "f8"

    def _transform(self, problem: Problem) -> None:
        make_room_for_report(problem)
        alone = self.keys.solve_at_observations
        with nullcontext(problem) if alone else with_followers(problem, self.domain) as shared:
            transform_locally(shared, self._dtype(problem))


class InterpolatedLetkf(Letkf):
    """Solves at coarse points, so nothing can be set or estimated at each point."""

    honours = Letkf.honours - {
        "point_inflation",
        "innovation_sums",
        "load_balance",
        "further_members",
    }
    qualifier = " and a weight_stride above 1"

    def _transform(self, problem: Problem) -> None:
        transform_coarsely(problem, self.domain, self.keys.weight_stride, self._dtype(problem))


class LatticeLetkf(Letkf):
    """Solves at the nodes of a lattice wherever that pays, and measures what it costs."""

    _outcome = Outcome()

    def _transform(self, problem: Problem) -> None:
        assert self.keys.lattice
        self._outcome = outcome = transform_on_lattice(problem, self.keys.lattice)
        warnings = self.domain.warnings
        if outcome.declined:
            if problem.comm.any(len(problem.departures) > 0):
                warnings.add(
                    f"analysis.lattice gives way to the exact solver in cycle {problem.cycle},"
                    f" since {outcome.declined}.",
                    f"lattice {outcome.declined}",
                )
            super()._transform(problem)
            return
        name, worst = max(outcome.differences.items(), key=lambda d: max(d[1].mean, d[1].spread))
        if max(worst.mean, worst.spread) > _LARGE_DIFFERENCE:
            warnings.add(
                f"In cycle {problem.cycle} the lattice's analysis of {name} differs from the exact"
                f" one by {worst.mean:.1%} of the increment, and its spread by {worst.spread:.1%}."
                " Lower analysis.lattice, or remove it.",
                "lattice differs",
            )

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        outcome = self._outcome
        if differences := outcome.differences.values():
            cycle.scores["lattice/sampled_points"] = outcome.sampled_points
            cycle.scores["lattice/exact_points"] = outcome.exact_points
            cycle.scores["lattice/mean_difference"] = max(d.mean for d in differences)
            cycle.scores["lattice/spread_difference"] = max(d.spread for d in differences)
        cycle.scores["lattice/analyses"] = bool(differences)
