"""The checks that involve several groups, or the grid."""

import numpy as np

from letkf.config.groups.analysis import ENSEMBLE_METHODS, STATIC_METHODS
from letkf.config.groups.observations import SourceSettings
from letkf.config.settings import Settings
from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import Grid
from letkf.limits import MOST_MEMBERS
from letkf.observations.operators import LINEAR

# Keys that change the result, so that a method which cannot honour them must refuse.
_ONLY_FOR = {
    "inflation.adaptive": ("letkf", "etkf"),
    "observations.updates": ("letkf", "etkf", "enkf", "oi"),
    "observations.limit": ("letkf", "etkf", "enkf"),
    "observations.error_correlation_length": ("letkf", "etkf", "oi"),
    "observations.error_correlation_file": ("letkf", "etkf", "oi"),
    "variable.inflation": ("letkf", "etkf", "enkf"),
    "ensemble.control_file": ENSEMBLE_METHODS,
    "model.estimate": ENSEMBLE_METHODS,
    "analysis.time_slots": (*ENSEMBLE_METHODS, "4dvar"),
    "analysis.geostrophic": ("oi", "3dvar"),
}


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def check_settings(settings: Settings, needs_files: bool = True) -> None:
    """Refuse settings that contradict each other."""
    analysis = settings.analysis
    ensemble = settings.ensemble
    model = settings.model
    inflation = settings.inflation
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
        _require(
            analysis.method != "4dvar", "analysis.method = '4dvar' needs a &model with an adjoint."
        )
        _require(
            analysis.covariance != "climatology",
            "analysis.covariance = 'climatology' needs a &model.",
        )
    else:
        _require(
            ensemble.files or model.name != "external",
            "model.name = 'external' needs ensemble.files to start from.",
        )
        _require(
            ensemble.files or ensemble.members or not analysis.uses_ensemble,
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
        ensemble.variables or not ensemble.files,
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
    _require(
        inflation.floor <= inflation.ceiling,
        "inflation.floor is above inflation.ceiling. Lower it.",
    )
    _require(
        not inflation.additive or inflation.additive_files,
        "inflation.additive needs inflation.additive_files.",
    )
    _require(
        not (inflation.adaptive and analysis.weight_stride > 1),
        "inflation.adaptive needs analysis.weight_stride = 1.",
    )
    _require(
        len(analysis.geostrophic) in (0, 3),
        "analysis.geostrophic takes three variables: height, u and v.",
    )
    _require(
        analysis.method != "scm" or analysis.scm_radii,
        "analysis.method = 'scm' needs analysis.scm_radii.",
    )
    if analysis.method in STATIC_METHODS and analysis.covariance == "model":
        _require(
            analysis.correlation_length,
            f"analysis.method = '{analysis.method}' needs analysis.correlation_length, or another"
            " analysis.covariance.",
        )
    names = [variable.name for variable in settings.variable]
    _require(len(set(names)) == len(names), "Two &variable groups have the same name. Merge them.")
    for key, methods in _ONLY_FOR.items():
        if settings.is_set(key) and (
            analysis.method not in methods or (analysis.dense and analysis.method != "4dvar")
        ):
            raise InputError(
                f"{key} does not work with analysis.method ="
                f" '{analysis.method}'{' on a full covariance' * analysis.dense}. Remove it, or use"
                f" {' or '.join(methods)}."
            )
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
    if settings.analysis.dense and source.use == "assimilate":
        _require(
            source.operator in LINEAR,
            f"{place}: '{settings.analysis.method}' needs a linear operator: {', '.join(LINEAR)}.",
        )


def check_against_grid(settings: Settings, grid: Grid, members: int) -> None:
    """Refuse settings that do not fit the ensemble."""
    analysis = settings.analysis
    analysed = {field.name: field for field in grid.analysed}
    _require(
        members <= MOST_MEMBERS,
        f"The ensemble has {members} members, and the limit is {MOST_MEMBERS}.",
    )
    _require(
        settings.ensemble.members in (None, members),
        f"ensemble.members is {settings.ensemble.members}, but ensemble.files holds {members}."
        " Check the pattern.",
    )
    if analysis.uses_ensemble or analysis.covariance == "ensemble":
        _require(
            members > 1,
            f"analysis.method = '{analysis.method}' needs at least 2 members, and there is 1. Check"
            " ensemble.files and member_dimension or, for one forecast, use 'oi'.",
        )
    named = [("variable.name", variable.name) for variable in settings.variable]
    named += [
        ("observations.updates", name)
        for source in settings.observations
        for name in source.updates
    ]
    for key, name in [*named, *(("analysis.geostrophic", name) for name in analysis.geostrophic)]:
        _require(
            name in analysed,
            f"{key} = '{name}' is not"
            f" analysed.{did_you_mean(name, analysed) or ' Add it to ensemble.variables.'}",
        )
    for field in analysed.values():
        keys = settings.of_variable(field.name)
        for key in ("inflation", "background_std"):
            count = len(getattr(keys, key))
            _require(
                count in (0, 1, field.levels.count),
                f"variable.{key} has {count} values, and {field.name} has {field.levels.count}"
                " levels.",
            )
        if analysis.method in STATIC_METHODS and analysis.covariance == "model":
            has_std = keys.background_std or keys.background_std_field or analysis.background_std
            _require(
                has_std,
                f"{field.name} needs a background error: set analysis.background_std, or that of"
                " &variable.",
            )
        vertical = any(
            group.cutoff("vertical") for group in (settings.localization, *settings.observations)
        )
        if (
            vertical or analysis.correlation_depth or analysis.top_taper
        ) and field.levels.count > 1:
            _require(
                field.levels.placed,
                f"A vertical scale is set, but the levels of {field.name} have no known pressure or"
                " height. Set grid.vertical (and grid.vertical_units).",
            )
        if analysis.weight_stride > 1 or analysis.edge_taper:
            _require(
                len(field.mesh.shape) == 2 or not field.mesh.y.any(),
                "analysis.weight_stride and edge_taper need a grid with rows and columns.",
            )
    _require(
        grid.geometry.sphere or not analysis.geostrophic,
        "analysis.geostrophic needs a grid on the sphere.",
    )
    for mesh in grid.meshes:
        for values, period in zip((mesh.x, mesh.y), grid.geometry.period, strict=True):
            extent = np.ptp(values) if len(values) else 0
            _require(
                not period or extent <= period,
                f"grid.period is {period:g}, but the grid spans {extent:g}. Give the length after"
                " which it repeats.",
            )
