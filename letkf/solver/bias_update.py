"""One step of recursive least squares for the biases of a source's groups.

A group's bias is pᵀb. After each analysis its coefficients move by

    (A + A₀)⁻¹ Σ p (y − pᵀb − H(analysis)) / r,

where A is Σ p pᵀ / r over its past, with forgetting. A₀ stands for a few more observations, with
the predictors of the whole source, so that a new station moves slowly. Their variance is raised by
what each predictor may vary in any case: else a slope that one hour or one small region cannot tell
would be fitted to noise, and then be applied far outside.
"""

from dataclasses import dataclass, replace

import numpy as np

from letkf.io.bias_file import SEPARATOR, BiasTable

_PRIOR_COUNT = 10
_COUNT_PER_TERM = 10  # that a variable needs, over all its groups, before any slope moves


@dataclass(frozen=True)
class GroupSums:
    """Over one cycle's observations in each of g groups, with k terms."""

    count: np.ndarray  # (g,)
    gradient: np.ndarray  # (g, k): Σ p · residual / r
    least_variance: np.ndarray  # (g, k): Σ of the predictors'
    information: np.ndarray  # (g, k, k): Σ p pᵀ / r


def updated(table: BiasTable, sums: GroupSums, forgetting: float) -> BiasTable:
    """A group without observations stays as it is."""
    seen, k = sums.count > 0, len(table.terms)
    kept = np.where(seen, forgetting, 1.0)
    information = kept[:, None, None] * table.information + sums.information
    count, coefficients = kept * table.count + sums.count, table.coefficients.copy()
    variables = np.array([group.partition(SEPARATOR)[0] for group in table.groups.tolist()], "S")
    for variable in np.unique(variables[seen]):
        alike = variables == variable
        rows, pooled = np.flatnonzero(alike & seen), information[alike].sum(axis=0)
        least = sums.least_variance[rows].sum(axis=0) / sums.count[rows].sum()
        usual = pooled / pooled[0, 0] + np.diag(least)
        precision = information[rows, :1, :1] / count[rows, None, None]
        free = slice(k if count[alike].sum() >= _COUNT_PER_TERM * k else 1)
        matrix = (information[rows] + _PRIOR_COUNT * precision * usual)[:, free, free]
        size = np.sqrt(np.diagonal(usual)[free])
        size = np.where(size > 0, size, 1.0)
        # A model's variable that is the same in all members and places makes the matrix singular.
        inverse = np.linalg.pinv(matrix / np.outer(size, size), 1e-12, hermitian=True)
        step = np.einsum("gij,gj->gi", inverse, sums.gradient[rows, free] / size)
        coefficients[rows, free] += step / size
    return replace(table, coefficients=coefficients, information=information, count=count)
