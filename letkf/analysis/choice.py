"""Which class carries out `analysis.method`."""

from letkf.analysis.method import Method
from letkf.context.domain import Domain
from letkf.plugins import load_object

_CLASSES = {
    "letkf": "methods.letkf:Letkf",
    "etkf": "methods.letkf:Letkf",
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


def make_method(domain: Domain) -> Method:
    """Only the module of the chosen method is imported."""
    settings = domain.settings
    name: str = settings.analysis.method
    path = (_DENSE_CLASSES if settings.analysis.dense else _CLASSES)[name]
    return load_object(f"letkf.{path}", settings.folder, "analysis.method")(domain)
