"""The keys that would have no effect in a run: each is refused or warned of, as it is declared."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TypeVar

from letkf.config.doors import COMPONENT, METHOD, part_name
from letkf.config.features import OF_LAYOUTS, OF_RUNS
from letkf.config.heeding import heeds
from letkf.config.keys import Binding, Doubt, IdleIf, Needs, conditions_on
from letkf.config.namelist import format_value
from letkf.config.parts import Part, declares
from letkf.config.settings import CheckedGroup, Settings
from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.grid.fields import Grid

_OF_STATIONS = {"lapse_rate", "max_height_difference"}
_Condition = TypeVar("_Condition")


@dataclass(frozen=True)
class _SetKey:
    """A key that has other than its default value."""

    group: CheckedGroup
    name: str

    def __str__(self) -> str:
        return f"{self.group.name}.{self.name}"

    def conditions(self, kind: type[_Condition]) -> list[_Condition]:
        schemas = self.group.changed[self.name]
        return [found for schema in schemas for found in conditions_on(schema, self.name, kind)]

    def heeded_by(self, method: type[Part], others: Sequence[type[Part]]) -> bool:
        return heeds(method, others, self.group.name, self.name)


def _set_keys(settings: Settings) -> Iterator[_SetKey]:
    """Without a model's own parameters, which the model checks."""
    for group in settings.groups:
        for name, schemas in group.changed.items():
            if any(name in schema.model_fields for schema in schemas):
                yield _SetKey(group, name)


def _other_parts(settings: Settings) -> list[type[Part]]:
    return [kind for (door, _), kind in settings.classes.items() if door != METHOD.name]


def _refusal(subject: str, method: Part, fitting: Sequence[str]) -> InputError:
    others = " or ".join(name for name in fitting if name != method.name)
    narrowed = method.name in fitting  # so the values of its keys are to blame
    label = f"'{method.name}'{method.qualifier * narrowed}"
    advice = "Change one of them" if narrowed else "Remove it"
    advice += f", or use {others}" if others else ""
    return InputError(f"{subject} does not work with analysis.method = {label}. {advice}.")


def refuse_unhonoured(settings: Settings) -> None:
    """Refuse the components and the binding keys that the method cannot honour."""
    method, others, methods = settings.method(), _other_parts(settings), METHOD.own_parts()
    named = set(map(part_name, settings.analysis.components))
    for part in settings.parts(COMPONENT, settings.analysis.components):
        if part.name in named and not part.needs <= method.honours:
            fitting = [name for name, kind in methods.items() if part.needs <= kind.honours]
            raise _refusal(f"The component '{part.name}'", method, fitting)
    for key in _set_keys(settings):
        if key.conditions(Binding) and not key.heeded_by(type(method), others):
            fitting = [name for name, kind in methods.items() if key.heeded_by(kind, others)]
            raise _refusal(str(key), method, fitting)


def run_features(settings: Settings, domain: Domain, time_s: float) -> dict[str, object]:
    """Whether a run has each of `OF_RUNS`, but for a namelist, which its caller knows."""
    parts = (settings.method(), *settings.components())
    localized = (settings.localization, *settings.observations)
    grid, layout, method = domain.grid, domain.layout, settings.method()
    meshes, has_rows = [field.mesh for field in grid.analysed], layout is not None
    found = layout.features if layout else set()
    if settings.model and settings.model.name == "external":
        found = found | {"several_times"}  # its results may hold them
    inflation = next(group.values for group in settings.groups if group.name == "inflation")

    def given(name: str, key: str) -> list[object]:
        return [group.values[key] for group in settings.groups if group.name == name]

    if inflation["additive"] or any(given("analysis", "library_files")):
        found = found | {"member_dimension", "several_times", "chosen_time"}  # its library may
    factors = {inflation["multiplicative"], *(f for v in settings.variable for f in v.inflation)}
    sources = settings.observations
    corrects = any(source.operator.startswith("surface_") for source in sources)
    if layout and (
        settings.grid.terrain or any(s.model_fields_set & _OF_STATIONS for s in sources)
    ):
        corrects = corrects or layout.planner.has_station_quantities
    return {name: name in found for name in OF_LAYOUTS} | {
        "vertical_scale": method.has_own_vertical_scale
        or any(given("localization", "model_vertical_sigma"))
        or any(group.cutoff("vertical") for group in localized),
        "time": not math.isnan(time_s),
        "other_times": any(
            source.interval or not source.network for source in settings.observations
        ),
        "terrain": corrects or any(settings.grid.terrain in source.inputs for source in sources),
        "station_heights": corrects,
        "model_files": has_rows and (not settings.model or settings.model.name == "external"),
        "inflation": factors != {1}
        or inflation["adaptive"]
        or inflation["automatic"]
        or settings.analysis.components,
        "huber": any(given("observations", "huber")),
        "bias": any(given("observations", "bias_by")),
        "impact": any(given("analysis", "impact_lead")),
        "layout": has_rows,
        "model": settings.model,
        "stored_ensemble": settings.ensemble.files and not settings.model,
        "nature_run": settings.twin,
        "randomness": settings.model
        or any(declares(type(part), "cycle", "seed") for part in parts),
        "scales": any(
            group.cutoff("horizontal") or group.cutoff("vertical") for group in localized
        ),
        "levels": grid.vertical,
        "rows": has_rows and all(len(mesh.shape) == 2 or not mesh.y.any() for mesh in meshes),
    }


def idle_keys(settings: Settings, features: Mapping[str, object]) -> list[str]:
    """A warning for each key that changes nothing. One that must not be ignored is refused.

    `features` says which of `OF_RUNS` the run has. It is taken to have those that are left out.
    """
    method, others, warnings = settings.method(), _other_parts(settings), []
    for key in _set_keys(settings):
        values = SimpleNamespace(**key.group.values)
        reasons = [idle.reason for idle in key.conditions(IdleIf) if idle.test(values)]
        if not key.heeded_by(type(method), others):
            narrowed = key.heeded_by(settings.classes[METHOD.name, method.name], others)
            reasons.append(f"analysis.method is '{method.name}'{method.qualifier * narrowed}")
        for need in key.conditions(Needs):
            if not features.get(need.feature, True):
                if need.binding and not reasons:
                    raise InputError(
                        f"{key} cannot be used, since {OF_RUNS[need.feature]}. Remove it."
                    )
                reasons.append(OF_RUNS[need.feature])
        if reasons:
            warnings.append(f"{_label(settings, key)} has no effect, since {reasons[0]}.")
    return warnings


def _label(settings: Settings, key: _SetKey) -> str:
    if key.group.name == "observations" and key.group.number is not None:
        return f"`{key.name}` in &observations '{settings.source_names[key.group.number]}'"
    return str(key)


def doubtful_values(settings: Settings, grid: Grid) -> Iterator[str]:
    """A warning for each value that is legal and almost surely a slip."""
    for key in _set_keys(settings):
        value = key.group.values[key.name]
        for doubt in dict.fromkeys(key.conditions(Doubt)):
            for item in value if isinstance(value, list | tuple) else [value]:
                if advice := doubt.advice(item, grid):
                    yield f"{_label(settings, key)} = {format_value(item)} {advice}"
                    break
