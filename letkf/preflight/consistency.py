"""The checks that involve several groups, or the grid."""

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.config.settings import Settings
from letkf.errors import InputError
from letkf.grid.fields import Grid, check_analysed
from letkf.limits import MOST_MEMBERS
from letkf.preflight.effects import refuse_unhonoured
from letkf.solver.localization import check_levels_placed


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def check_settings(settings: Settings, needs_files: bool = True) -> None:
    """Refuse settings that contradict each other."""
    analysis = settings.analysis
    ensemble = settings.ensemble
    model = settings.model
    if model is None:
        _require(
            ensemble.files or not needs_files,
            "The namelist has neither &model nor ensemble.files. Add one.",
        )
        _require(
            settings.cycle.cycles == 1,
            "cycle.cycles above 1 needs a &model to make the forecasts. Add one.",
        )
        _require(
            not settings.twin,
            "observations.network and &nature need a &model for the nature run. Add one.",
        )
        _require(
            analysis.time_slots == 1,
            "analysis.time_slots needs a &model. Without one, give H(x) as hx_ columns.",
        )
    else:
        _require(
            ensemble.files or model.name != "external",
            "model.name = 'external' needs ensemble.files to start from.",
        )
        _require(
            ensemble.files or ensemble.members or "ensemble" not in settings.method().honours,
            "Give ensemble.members or ensemble.files.",
        )
        has_nature = settings.nature and settings.nature.file
        _require(
            not (settings.twin and ensemble.files) or has_nature,
            "A twin experiment from files needs nature.file.",
        )
        _require(ensemble.files or not has_nature, "nature.file needs ensemble.files too.")
        _require(
            ensemble.files or not ensemble.control_file,
            "ensemble.control_file needs ensemble.files too.",
        )
        _require(
            len(model.estimate) == len(model.estimate_std),
            "Give model.estimate_std a value for each model.estimate.",
        )
    _require(
        ensemble.variables or not ensemble.files or not model or model.name == "external",
        "Name the variables to analyse in ensemble.variables.",
    )
    _require(
        len(set(ensemble.variables)) == len(ensemble.variables),
        "ensemble.variables names one twice. Remove it.",
    )
    _require(
        not (ensemble.time and ensemble.time_index),
        "Give ensemble.time or ensemble.time_index, not both.",
    )
    names = [variable.name for variable in settings.variable]
    _require(len(set(names)) == len(names), "Two &variable groups have the same name. Merge them.")
    refuse_unhonoured(settings)
    for name, source in zip(settings.source_names, settings.observations, strict=True):
        _check_source(settings, source, f"&observations '{name}'", needs_files)


def _check_source(
    settings: Settings, source: SourceSettings, place: str, needs_files: bool
) -> None:
    generated = source.network not in (None, "file")
    if needs_files:
        _require(
            bool(source.files) != generated,
            f"{place}: give either `files` or a generated `network`.",
        )
    source.check_lists(place)
    if generated:
        _require(source.error_std, f"{place}: a network needs error_std.")
        _require(source.count or source.network == "grid", f"{place}: this network needs `count`.")
        _require(
            source.cluster_radius or source.network != "clustered",
            f"{place}: this network needs cluster_radius.",
        )
    if source.interval:
        times = settings.cycle.window / source.interval
        _require(
            times >= 1 and abs(times - round(times)) < 1e-9,
            f"{place}: `interval` must divide cycle.window.",
        )
    _require(
        not (source.error_correlation_length and source.error_correlation_file),
        f"{place}: give one kind of error correlation.",
    )


def check_against_grid(settings: Settings, grid: Grid, members: int) -> None:
    """Refuse settings that do not fit the ensemble."""
    analysis = settings.analysis
    _require(
        members <= MOST_MEMBERS,
        f"The ensemble has {members} members, and the limit is {MOST_MEMBERS}.",
    )
    _require(
        settings.ensemble.members in (None, members),
        f"ensemble.members is {settings.ensemble.members}, but ensemble.files holds {members}."
        " Check the pattern.",
    )
    if "ensemble" in settings.method().honours:
        _require(
            members > 1,
            f"analysis.method = '{analysis.method}' needs at least 2 members, and there is 1. Check"
            " ensemble.files and member_dimension or, for one forecast, use 'oi' or 'enoi'.",
        )
    for variable in settings.variable:
        check_analysed(grid, "variable.name", variable.name)
        count, levels = len(variable.inflation), grid.fields[variable.name].levels.count
        _require(
            count in (1, levels),
            f"variable.inflation has {count} values, and {variable.name} has {levels} levels.",
        )
    for source in settings.observations:
        for name in source.updates:
            check_analysed(grid, "observations.updates", name)
    localized = (settings.localization, *settings.observations)
    if analysis.top_taper or any(group.cutoff("vertical") for group in localized):
        check_levels_placed(grid)
    for mesh in grid.meshes:
        for values, period in zip((mesh.x, mesh.y), grid.geometry.period, strict=True):
            extent = np.ptp(values) if len(values) else 0
            _require(
                not period or extent <= period,
                f"grid.period is {period:g}, but the grid spans {extent:g}. Give the length after"
                " which it repeats.",
            )
