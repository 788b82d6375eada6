"""Which class carries out `analysis.method`."""

from letkf.analysis.method import Method
from letkf.config.settings import Settings
from letkf.grid.fields import Grid
from letkf.plugins import load_object
from letkf.solver.localization import source_reaches

_CLASSES = {
    "letkf": "methods.letkf:Letkf",
    "etkf": "methods.etkf:Etkf",
    "enkf": "methods.enkf:Enkf",
    "ensrf": "methods.ensrf:Ensrf",
    "oi": "methods.oi:OptimalInterpolation",
    "3dvar": "methods.var3d:Var3d",
    "scm": "methods.scm:SuccessiveCorrections",
}
_DENSE_CLASSES = {
    "kalman": "analysis.dense:Kalman",
    "oi": "analysis.dense:Kalman",
    "3dvar": "analysis.dense:DenseVar3d",
    "4dvar": "methods.var4d:Var4d",
}


def _same_everywhere(settings: Settings) -> bool:
    """Whether every point would solve the same problem, which is then solved once."""
    return not (
        any(reach.horizontal or reach.vertical for reach in source_reaches(settings))
        or any(source.updates or source.limit for source in settings.observations)
        or any(
            s.error_correlation_file or s.error_correlation_length for s in settings.observations
        )
        or any(len(variable.inflation) > 1 for variable in settings.variable)
        or settings.inflation.adaptive
    )


def make_method(settings: Settings, grid: Grid) -> Method:
    """Only the module of the chosen method is imported."""
    name: str = settings.analysis.method
    if name in ("letkf", "etkf"):
        name = "etkf" if _same_everywhere(settings) else "letkf"
    path = (_DENSE_CLASSES if settings.analysis.dense else _CLASSES)[name]
    return load_object(f"letkf.{path}", settings.folder, "analysis.method")(settings, grid)
