"""The score of a setting: how well each station is predicted by an analysis without it.

The run's own solver makes those analyses, at the grid points around the stations alone. Leaving a
station out is exact, and costs no more than those points do.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from letkf.config.doors import METHOD
from letkf.config.settings import Settings
from letkf.context.domain import Domain
from letkf.parallel.sums import exact_group_sums
from letkf.solver.blocks import ERROR_VARIANCE, Block
from letkf.solver.departures import Departures
from letkf.solver.huber import variance_alone
from letkf.solver.local_transform import LocalTransform
from letkf.solver.localization import Localization
from letkf.solver.moments import Moments, member_moments
from letkf.solver.problem import Problem
from letkf.tuning.case import Case
from letkf.tuning.knobs import Choice, Role


@dataclass(frozen=True)
class KindScore:
    """The RMS departures of one variable from one source."""

    source: int
    variable: str
    count: int
    background: float
    left_out: float


@dataclass(frozen=True)
class Score:
    """Of one setting."""

    kinds: list[KindScore]
    misfit: float  # the mean of departure² ÷ the variance that the setting expects of it

    @property
    def share(self) -> float:
        """The left-out RMS as a share of the background's. Each kind counts by its observations."""
        kinds = [kind for kind in self.kinds if kind.background]
        squares = math.fsum(k.count * (k.left_out / k.background) ** 2 for k in kinds)
        return math.sqrt(squares / sum(k.count for k in kinds)) if kinds else 1.0


def _factor(choice: Choice, role: Role) -> float:
    """The value of the one knob in a role, as a share of the namelist's; 1 if there is none."""
    chosen = (
        (value or 1) / (knob.given or 1) for knob, value in choice.items() if knob.role == role
    )
    return next(chosen, 1.0)


class LeaveOneOut:
    """Scores settings on some cases. All ranks call it together, and get the same bits."""

    def __init__(
        self,
        settings: Settings,
        domain: Domain,
        cases: Sequence[Case],
        gross_errors: Sequence[float],
    ) -> None:
        self._settings, self._domain, self._cases = settings, domain, cases
        self._static = not settings.method().samples_covariance
        self._limits = np.array([limit or np.inf for limit in gross_errors])
        groups = (group for group in settings.groups if group.name == "observations")
        self._huber = np.full(len(settings.observations), np.inf)
        for number, group in enumerate(groups):
            self._huber[number] = group.values["huber"] or np.inf
        self._bounds = domain.layout.keys.bounds if domain.layout else {}
        self._variables = sorted({t.variable for case in cases for t in case.targets})
        self._known: dict[tuple[float | None, ...], Score] = {}

    @property
    def tried(self) -> int:
        """How many settings have been scored."""
        return len(self._known)

    def __call__(self, choice: Choice) -> Score:
        key = tuple(choice.values())
        if key not in self._known:
            self._known[key] = self._score(choice)
        return self._known[key]

    def _score(self, choice: Choice) -> Score:
        scales, variables = np.ones(len(self._domain.sources)), self._variables
        for knob, value in choice.items():
            if knob.role == "error_scale":
                scales[list(knob.sources)] = (value or 1) / (knob.given or 1)
        terms, kinds = [np.empty((4, 0))], [np.empty(0, np.int64)]
        predict = self._interpolated if self._static else self._transformed
        for case, predictions in zip(self._cases, predict(choice, scales), strict=True):
            for targets, predicted in zip(case.targets, predictions, strict=True):
                squared = (targets.value - predicted.mean) ** 2
                expected = predicted.variance + targets.error_variance * scales[targets.source] ** 2
                before = (targets.value - targets.background) ** 2
                terms.append(np.stack([np.ones(len(before)), before, squared, squared / expected]))
                source = targets.source.astype(np.int64)
                kinds.append(source * len(variables) + variables.index(targets.variable))
        groups = len(scales) * len(variables)
        sums = exact_group_sums(self._domain.comm, np.hstack(terms), np.concatenate(kinds), groups)
        found = [
            KindScore(
                k // len(variables),
                variables[k % len(variables)],
                int(count),
                math.sqrt(before / count),
                math.sqrt(squared / count),
            )
            for k, (count, before, squared, _) in enumerate(sums.tolist())
            if count
        ]
        return Score(found, math.fsum(sums[:, 3]) / max(sums[:, 0].sum(), 1))

    def _departures(self, case: Case, scales: np.ndarray, b: float, rho: float) -> Departures:
        """Those that would pass the gross check, with their errors. B is `b` times the case's."""
        own, background = case.problem.departures, b * case.background_variance
        variance = own.variance * scales[own.source] ** 2
        passed = abs(own.departure) <= self._limits[own.source] * np.sqrt(variance + background)
        variance = variance_alone(
            own.departure, variance, rho * background, self._huber[own.source]
        )
        own = replace(own, variance=variance)
        return own if passed.all() else own.take(passed)

    def _transformed(self, choice: Choice, scales: np.ndarray) -> Iterator[list[Moments]]:
        localization = self._cases[0].problem.localization
        reaches, b = list(localization.reaches), _factor(choice, "library_scale")
        rho = next((value for knob, value in choice.items() if knob.role == "inflation"), 1) or 1
        for knob, value in choice.items():
            for number in knob.sources if knob.role in ("horizontal", "vertical") else ():
                change: dict[str, Any] = {knob.role: value and knob.cutoff(value)}
                reaches[number] = replace(reaches[number], **change)
        localization = Localization(localization.geometry, reaches)
        for case in self._cases:
            problem = _fresh(case.problem, self._departures(case, scales, b, rho))
            problem = replace(problem, localization=localization).inflated(b * rho)
            transform, predictions = LocalTransform(problem, problem.blocks, "f8"), []
            for block, targets in zip(problem.blocks, case.targets, strict=True):
                transform.update(block)
                members = targets.interpolated(block.values[0][: problem.members, 0])
                if case.widened:
                    members = members + targets.background
                elif targets.variable in self._bounds:
                    members = members.clip(*self._bounds[targets.variable])
                predictions.append(member_moments(members))
            yield predictions

    def _interpolated(self, choice: Choice, scales: np.ndarray) -> Iterator[list[Moments]]:
        """By optimal interpolation, which stands for 3D-Var too."""
        method, factor = self._settings.part(METHOD, "oi"), _factor(choice, "background_std")
        lengths = {
            knob.key.partition(".")[2]: value
            for knob, value in choice.items()
            if knob.role in ("horizontal", "vertical")
        }
        method.correlations = method.correlations.model_copy(update=lengths)
        method.attach(self._domain)

        def scaled(record: Any) -> Any:
            stds = factor * record.background_std, factor * record.height_std
            return replace(record, background_std=stds[0], height_std=stds[1])

        for case in self._cases:
            problem = _fresh(case.problem, scaled(self._departures(case, scales, factor**2, 1.0)))
            blocks: list[Block] = [scaled(block) for block in problem.blocks]
            method.analyse(replace(problem, blocks=blocks))
            yield [
                Moments(
                    targets.interpolated(
                        member_moments(block.values[0][: problem.members, 0]).mean
                    ),
                    targets.interpolated(block.diagnostics[ERROR_VARIANCE][0]),
                )
                for block, targets in zip(blocks, case.targets, strict=True)
            ]


def _fresh(problem: Problem, departures: Departures) -> Problem:
    """With other departures, and blocks that can be analysed without changing the problem's."""
    blocks = [replace(b, values=[b.values[0].copy()], diagnostics={}) for b in problem.blocks]
    return replace(problem, blocks=blocks, departures=departures)
