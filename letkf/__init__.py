"""An MPI-parallel Local Ensemble Transform Kalman Filter. What `__all__` names is a promise."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from letkf.errors import InputError, RunError

if TYPE_CHECKING:
    from letkf.analysis.component import Component
    from letkf.analysis.local_method import LocalMethod
    from letkf.analysis.method import Method
    from letkf.api.arrays import analyze_arrays
    from letkf.api.datasets import analyze
    from letkf.api.namelists import run
    from letkf.api.result import Analysis
    from letkf.config.keys import Keys
    from letkf.io.reader import Reader
    from letkf.models.protocol import Model
    from letkf.observations.sampling import Sample
    from letkf.products.product import Product

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "Component",
    "InputError",
    "Keys",
    "LocalMethod",
    "Method",
    "Model",
    "Product",
    "Reader",
    "RunError",
    "Sample",
    "analyze",
    "analyze_arrays",
    "run",
]

# Imported when first used, so that importing letkf loads no numerical library.
_HOMES = {
    "Analysis": "api.result",
    "Component": "analysis.component",
    "Keys": "config.keys",
    "LocalMethod": "analysis.local_method",
    "Method": "analysis.method",
    "Model": "models.protocol",
    "Product": "products.product",
    "Reader": "io.reader",
    "Sample": "observations.sampling",
    "analyze": "api.datasets",
    "analyze_arrays": "api.arrays",
    "run": "api.namelists",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'letkf' has no attribute '{name}'")
    return getattr(import_module(f"letkf.{_HOMES[name]}"), name)
