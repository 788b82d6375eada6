"""The keys that are tuned, and the round values that they may take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from letkf.config.doubts import grid_spacing
from letkf.config.groups.localization import CUTOFF_PER_SIGMA, Scales
from letkf.config.settings import Settings
from letkf.context.domain import Domain
from letkf.tuning.case import Case
from letkf.tuning.stations import extent

_ROUND = ("1", "1.2", "1.5", "2", "2.5", "3", "4", "5", "6", "8")
# Within those that draw no warning of a slip.
_INFLATIONS, _ERROR_SCALES = (0.8, 50.0), (0.01, 80.0)
_INFLATIONS_IN_CYCLES = (0.01, 1000.0)  # only for the search, so it may make up for any spread
_LEAST_DEPTH_SHARE, _MOST_DEPTHS = 0.01, 4  # of the range of the observations' levels

Role = Literal[
    "horizontal", "vertical", "inflation", "library_scale", "background_std", "error_scale"
]


def value_at(step: int) -> float:
    """Ten steps are a factor of ten, and step 0 is 1."""
    return float(f"{_ROUND[step % 10]}e{step // 10}")


def step_near(value: float) -> int:
    """The reverse."""
    rough = round(10 * math.log10(value))
    return min(range(rough - 1, rough + 2), key=lambda k: abs(math.log(value_at(k) / value)))


@dataclass(frozen=True)
class Knob:
    """One key. `sources` are the numbers of those that it acts on."""

    key: str  # as `--set` takes it
    role: Role
    given: float | None  # in the namelist
    least: float
    most: float
    sources: tuple[int, ...] = ()

    @property
    def steps(self) -> range:
        """Those within its limits."""
        return range(step_near(self.least), step_near(max(self.most, self.least)) + 1)

    def cutoff(self, value: float) -> float:
        """For a scale of the localization, which may be a sigma or a cut-off."""
        return value * (CUTOFF_PER_SIGMA if self.key.endswith("_sigma") else 1)


Choice = dict[Knob, float | None]
"""A value for each knob. None is a scale that is absent."""


def knobs_of(settings: Settings, domain: Domain, cases: Sequence[Case]) -> list[Knob]:
    """Those of the run's method. It communicates."""
    method, grid = settings.method(), domain.grid
    departures = [case.problem.departures for case in cases]
    counts = sum(np.bincount(own.source, minlength=len(domain.sources)) for own in departures)
    used = np.flatnonzero(domain.comm.sum(np.asarray(counts))).tolist()
    places = np.concatenate([own.places for own in departures])
    width, depth = extent(domain, places[:, :3]), extent(domain, places[:, 3:])
    ranges: dict[Role, tuple[float, float]] = {}
    if width:  # the grid cannot hold an increment that is narrower than its spacing
        ranges["horizontal"] = (grid_spacing(grid) / 2 or width / 1000, width)
    if depth and all(f.levels.placed or f.levels.count == 1 for f in grid.analysed):
        # A scale of 10 or more is taken for metres, and a smaller one for ln(pressure).
        most = min(_MOST_DEPTHS * depth, 2.0 if grid.vertical == "pressure" else math.inf)
        ranges["vertical"] = (
            max(_LEAST_DEPTH_SHARE * depth, 10.0 * (grid.vertical == "height")),
            most,
        )
    if not method.samples_covariance:
        knobs = _of_static_covariance(settings, ranges, grid.geometry.period)
    else:
        knobs = _scales(settings, ranges, used) if "localization" in method.honours else []
        if "ensemble" in method.honours:
            given = settings.value("inflation", "multiplicative")
            limits = _INFLATIONS_IN_CYCLES if settings.model else _INFLATIONS
            knobs.append(Knob("inflation.multiplicative", "inflation", given, *limits))
        else:
            given = settings.value("analysis", "library_scale")
            knobs.append(Knob("analysis.library_scale", "library_scale", given, *_around(given)))
    # A simulated source draws its noise by its errors, which are therefore right.
    sources = settings.observations
    for number in (n for n in used if sources[n].true_error_std or not sources[n].network):
        key, given = (
            f"observations[{number + 1}].error_scale",
            settings.observations[number].error_scale,
        )
        knobs.append(Knob(key, "error_scale", given, *_ERROR_SCALES, (number,)))
    return knobs


def _around(value: float) -> tuple[float, float]:
    return value / 1000, value * 1000


def _scales(
    settings: Settings, ranges: dict[Role, tuple[float, float]], used: Sequence[int]
) -> list[Knob]:
    """That of &localization, and each source's own, as a sigma or a cut-off as it was given."""
    knobs = []
    for direction in ("horizontal", "vertical"):
        in_model_space = direction == "vertical" and settings.value(
            "localization", "model_vertical_sigma"
        )
        if direction not in ranges or in_model_space:
            continue
        own = [n for n in used if settings.observations[n].cutoff(direction)]
        holders: list[tuple[str, Scales, Sequence[int]]] = [
            ("localization", settings.localization, [n for n in used if n not in own]),
            *((f"observations[{n + 1}]", settings.observations[n], [n]) for n in own),
        ]
        for label, group, sources in (holder for holder in holders if holder[2]):
            way = "cutoff" if getattr(group, f"{direction}_cutoff") else "sigma"
            limits = np.multiply(ranges[direction], CUTOFF_PER_SIGMA if way == "cutoff" else 1)
            key = f"{direction}_{way}"
            knobs.append(
                Knob(
                    f"{label}.{key}",
                    direction,
                    getattr(group, key),
                    limits[0],
                    limits[1],
                    tuple(sources),
                )
            )
    return knobs


def _of_static_covariance(
    settings: Settings, ranges: dict[Role, tuple[float, float]], period: Sequence[float]
) -> list[Knob]:
    knobs = []
    for role, (least, most) in ranges.items():
        key = "correlation_length" if role == "horizontal" else "correlation_depth"
        if role == "horizontal":  # a longer Gaussian is no covariance on a domain that wraps
            most = min([most, *(length / 10 for length in period if length)])
        knobs.append(Knob(f"analysis.{key}", role, settings.value("analysis", key), least, most))
    if stds := background_stds(settings):
        key, (given, *_) = next(iter(stds.items()))
        knobs.append(Knob(key, "background_std", given, *_around(given)))
    return knobs


def background_stds(settings: Settings) -> dict[str, tuple[float, ...]]:
    """By key, the standard deviations that are scaled together. None are if a field gives some."""
    given = settings.value("analysis", "background_std")
    stds: dict[str, tuple[float, ...]] = {"analysis.background_std": (given,)} if given else {}
    for number, group in enumerate((g for g in settings.groups if g.name == "variable"), 1):
        if group.values["background_std_field"]:
            return {}
        if own := group.values["background_std"]:
            stds[f"variable[{number}].background_std"] = tuple(own)
    return stds
