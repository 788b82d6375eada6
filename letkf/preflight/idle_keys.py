"""The keys that have no effect in a run."""

from collections.abc import Iterable, Iterator

from letkf.config.groups.analysis import ENSEMBLE_METHODS, STATIC_METHODS
from letkf.config.groups.localization import Scales
from letkf.config.groups.source_localization import SourceLocalization
from letkf.config.groups.source_network import SourceNetwork
from letkf.config.settings import Settings
from letkf.grid.fields import Grid

_USED_BY = {
    ENSEMBLE_METHODS: (
        "inflation.unobserved",
        "inflation.rtpp",
        "inflation.rtps",
        "inflation.additive",
        "localization.time_sigma",
    ),
    (*ENSEMBLE_METHODS, "kalman"): ("inflation.multiplicative",),
    ("letkf", "enkf", "ensrf"): (
        "localization.function",
        "localization.horizontal_sigma",
        "localization.horizontal_cutoff",
    ),
    ("letkf", "enkf", "ensrf", "scm"): (
        "localization.vertical_sigma",
        "localization.vertical_cutoff",
    ),
    ("letkf",): ("analysis.precision", "analysis.weight_stride"),
    STATIC_METHODS: (
        "analysis.covariance",
        "analysis.correlation_length",
        "analysis.correlation_depth",
    ),
    (*STATIC_METHODS, "scm"): (
        "analysis.background_std",
        "variable.background_std",
        "variable.background_std_field",
    ),
    ("oi",): ("analysis.selection_radius", "analysis.selection_count"),
    ("3dvar", "4dvar"): ("analysis.iterations", "analysis.gradient_reduction"),
    ("kalman",): ("analysis.model_error_std",),
    ("scm",): ("analysis.scm_radii", "analysis.scm_weights"),
}
_NEEDS = {
    "buddy_radius": ("buddy_limit",),
    "limit": ("limit_by",),
    "error_correlation_length": ("error_correlation_depth",),
    "files": ("types", "columns", "units", "qc_limit", "if_missing"),
}


def idle_keys(settings: Settings, grid: Grid) -> Iterator[str]:
    """A warning for each key that changes nothing in this run."""
    method, inflation = settings.analysis.method, settings.inflation
    reasons = {
        key: f"analysis.method is '{method}'"
        for users, keys in _USED_BY.items()
        if method not in users
        for key in keys
    }

    def idle(condition: object, reason: str, *keys: str) -> None:
        reasons.update(dict.fromkeys(keys if condition else (), reason))

    cycling = ("spinup_cycles", "checkpoint_cycles", "wall_time", "checkpoints_kept")
    idle(not settings.model, "there is no &model", *(f"cycle.{key}" for key in cycling))
    idle(not settings.twin, "there is no nature run", "cycle.free_run")
    random = settings.model or method == "enkf" or inflation.additive
    idle(not random, "nothing is drawn at random", "cycle.seed")
    idle(
        grid.vertical is None,
        "the grid has no levels with a position",
        "localization.vertical_sigma",
        "localization.vertical_cutoff",
        "analysis.top_taper",
        "analysis.correlation_depth",
        "localization.surface_position",
    )
    idle(
        not inflation.adaptive,
        "inflation.adaptive is off",
        *(f"inflation.{key}" for key in ("floor", "ceiling", "adaptive_std", "file")),
    )
    idle(
        not (inflation.rtpp or inflation.rtps),
        "there is no relaxation",
        "inflation.relax_to_inflated",
    )
    idle(not inflation.additive, "inflation.additive is 0", "inflation.additive_files")
    idle(
        settings.analysis.covariance == "model",
        "analysis.covariance is 'model'",
        "analysis.covariance_scale",
    )
    idle(
        settings.analysis.covariance != "model",
        "B is a sample covariance",
        "analysis.background_std",
        "analysis.correlation_length",
    )
    scales = [
        g.cutoff(d)
        for g in (settings.localization, *settings.observations)
        for d in ("horizontal", "vertical")
    ]
    idle(not any(scales), "no localization scale is given", "localization.function")
    for key, reason in reasons.items():
        if settings.is_set(key):
            yield f"{key} has no effect, since {reason}."
    for name, source in zip(settings.source_names, settings.observations, strict=True):
        unused: dict[str, Iterable[str]] = {
            "`network` is not set": () if source.network else SourceNetwork.model_fields
        }
        unused["it is only monitored"] = (
            SourceLocalization.model_fields if source.use == "monitor" else ()
        )
        unused |= {
            f"`{key}` is not set": rest for key, rest in _NEEDS.items() if not getattr(source, key)
        }
        if not (source.thin_distance or source.superob_distance or source.buddy_radius):
            unused["nothing is thinned, merged or checked by buddies"] = ("box_depth",)
        if method in (*STATIC_METHODS, "etkf"):
            unused[f"analysis.method is '{method}'"] = (*Scales.model_fields, "function")
        for reason, keys in unused.items():
            for key in sorted(source.model_fields_set & set(keys)):
                yield f"`{key}` in &observations '{name}' has no effect, since {reason}."
    if method == "letkf" and not any(scales) and settings.observations:
        yield "No localization scale is given, so every observation acts on every point."
    if settings.model and settings.cycle.spinup_cycles >= settings.cycle.cycles:
        yield "cycle.spinup_cycles leaves no cycle to score."
