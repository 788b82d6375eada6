"""The Huber norm for one observation, in closed form."""

import numpy as np


def variance_alone(
    departure: np.ndarray, variance: np.ndarray, background: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """The error variance with which a lone observation gives the minimum of the Huber cost.

    Past the threshold c, that minimum has the increment b·c/σ, so r′ = |d|·σ/c − b. All are (n,),
    `background` is the variance b, and an infinite threshold leaves the variance as it is.
    """
    return np.fmax(variance, abs(departure) * np.sqrt(variance) / threshold - background)
