"""The problems that float32 cannot hold."""

import numpy as np

from letkf.solver.problem import Problem

_CAUSES = (
    "some errors are too large or too small for it",
    "some errors are under a thousandth of the spread",
    "the cut-off is too short beside the size of the coordinates",
)


def beyond_single_precision(problem: Problem) -> str | None:
    """The cause, if there is one. All ranks call it together."""
    departures = problem.departures
    variance, perturbations = departures.variance, departures.perturbations
    spread2 = np.einsum("ij,ij->i", perturbations, perturbations) / (problem.members - 1)
    cutoffs = problem.localization.chords[departures.source]
    found = [
        np.count_nonzero((variance < 1e-26) | (variance > 1e26)),
        np.count_nonzero(spread2 > 1e6 * variance),
        np.count_nonzero(cutoffs < 2e-4 * abs(departures.positions).max(axis=1, initial=0)),
    ]
    counts = problem.comm.sum(np.array(found))
    return next((cause for cause, count in zip(_CAUSES, counts, strict=True) if count), None)
