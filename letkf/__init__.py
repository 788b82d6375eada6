"""An MPI-parallel Local Ensemble Transform Kalman Filter."""

from letkf.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
