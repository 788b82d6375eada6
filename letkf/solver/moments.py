"""The mean and variance over members, with the same bits for any shape of array."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from letkf.kernels.members import moments, row_moments


@dataclass(frozen=True)
class Moments:
    """The members' mean, and their variance with m − 1 in the denominator (0 for one member)."""

    mean: np.ndarray
    variance: np.ndarray


def member_moments(values: np.ndarray, empty: Callable[..., np.ndarray] = np.empty) -> Moments:
    """Of values (members, ...), each as (...), in an array from `empty(shape, dtype)`."""
    flat = np.ascontiguousarray(values).reshape(len(values), values[0].size)
    mean, variance = moments(flat, empty((2, flat.shape[1]), np.float64))
    return Moments(mean.reshape(values.shape[1:]), variance.reshape(values.shape[1:]))


def hx_moments(hx: np.ndarray, members: int) -> Moments:
    """Of the members in H(x) (n, trajectories), each as (n,)."""
    return Moments(*row_moments(hx, members))
