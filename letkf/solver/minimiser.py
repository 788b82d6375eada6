"""Conjugate gradients for the variational cost, preconditioned by B, in observation space.

The increment is BHᵀλ. The iterates are those of the minimisation in state space (Gratton and
Tshimanga 2009), but only products with HBHᵀ are needed, and never B⁻¹.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from letkf.config.keys import Keys
from letkf.errors import InputError
from letkf.parallel.communicator import Communicator
from letkf.parallel.sums import exact_sums
from letkf.solver.problem import Notes


class MinimiserKeys(Keys, group="analysis"):
    iterations: int = Field(default=500, ge=1)
    """The most iterations."""

    gradient_reduction: float = Field(default=1e-9, gt=0, lt=1)
    """Stop when the gradient's norm has fallen by this factor."""


def minimise(
    comm: Communicator,
    multiply: Callable[[np.ndarray], np.ndarray],
    departure: np.ndarray,
    variance: np.ndarray,
    keys: MinimiserKeys,
    notes: Notes,
) -> np.ndarray:
    """λ for this rank's observations. The cost J and its gradient's norm go to the log."""
    weights, residual = np.zeros_like(departure), departure / variance
    image = first_image = multiply(residual)
    direction, moved = residual, image
    first_cost, norm2 = exact_sums(comm, np.stack([departure * residual, image * residual]))
    goal, gain = keys.gradient_reduction**2 * norm2, 0.0
    for iteration in range(keys.iterations + 1):
        gradient = 2 * np.sqrt(abs(norm2))
        notes.log.append(
            f"iteration {iteration} cost {first_cost - gain:.9g} gradient {gradient:.4g}"
        )
        if abs(norm2) <= goal:
            break
        if iteration == keys.iterations:
            notes.warnings.append(
                f"The minimisation stopped after {iteration} iterations, short of "
                "analysis.gradient_reduction. Raise analysis.iterations."
            )
            break
        curved = moved / variance + direction
        curvature = exact_sums(comm, (curved * moved)[None])[0]
        if curvature <= 0 or norm2 < 0:
            if abs(norm2) * keys.gradient_reduction**2 <= 1e-12 * goal:
                break  # what is left is rounding, in a direction that B does not have
            raise InputError(
                "The background covariance is not positive definite: analysis.correlation_length "
                "is too long for a domain that wraps. Keep it under a tenth of the period."
            )
        weights = weights + norm2 / curvature * direction
        residual = residual - norm2 / curvature * curved
        image, previous = multiply(residual), norm2
        norm2, gain = exact_sums(comm, np.stack([image * residual, weights * first_image]))
        direction = residual + norm2 / previous * direction
        moved = image + norm2 / previous * moved
    return weights
