"""An MPI-parallel Local Ensemble Transform Kalman Filter. What `__all__` names is a promise."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from letkf.errors import InputError, RunError

if TYPE_CHECKING:
    from letkf.api.arrays import analyze_arrays
    from letkf.api.datasets import analyze
    from letkf.api.namelists import run
    from letkf.api.result import Analysis
    from letkf.models.protocol import Model
    from letkf.observations.sampling import Sample

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "InputError",
    "Model",
    "RunError",
    "Sample",
    "analyze",
    "analyze_arrays",
    "run",
]

# Imported when first used, so that importing letkf loads no numerical library.
_HOMES = {
    "Analysis": "api.result",
    "Model": "models.protocol",
    "Sample": "observations.sampling",
    "analyze": "api.datasets",
    "analyze_arrays": "api.arrays",
    "run": "api.namelists",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'letkf' has no attribute '{name}'")
    return getattr(import_module(f"letkf.{_HOMES[name]}"), name)
