"""Correlated observation errors: from a source's keys to what the kernels take."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from letkf.config.groups.source_localization import SourceLocalization
from letkf.errors import InputError
from letkf.kernels.correlated import Correlation
from letkf.observations.boxes import later_visits
from letkf.observations.identity import hash_columns
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator
from letkf.solver.departures import Departures
from letkf.text import read_text

_NONE = np.empty(0, dtype=np.int64)
_PAUSE_MINUTES = 10


def reconditioned(matrix: np.ndarray, condition_number: float) -> np.ndarray:
    """The correlations of a covariance matrix, with a ridge added if they are conditioned worse."""
    std = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(std, std)
    lowest, *_, highest = np.linalg.eigvalsh(correlation)
    ridge = max(0.0, (highest - condition_number * lowest) / (condition_number - 1))
    return (correlation + ridge * np.eye(len(matrix))) / (1 + ridge)


def _read_matrix(path: Path) -> tuple[np.ndarray, np.ndarray]:
    remedy = (
        "Give the channels or levels in the first row, then a symmetric matrix with a row each."
    )
    try:
        numbers = np.loadtxt(read_text(path).replace(",", " ").splitlines(), ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: {error}. {remedy}") from None
    labels, matrix = numbers[0], numbers[1:]
    if len(labels) < 2 or matrix.shape != (len(labels),) * 2 or not np.allclose(matrix, matrix.T):
        raise InputError(f"{path}: not a symmetric matrix under a row of labels. {remedy}")
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"{path}: the diagonal must be positive. {remedy}")
    return labels, (matrix + matrix.T) / 2


def _passes(comm: Communicator, table: Observations, level: np.ndarray) -> np.ndarray:
    """A number for each row's time, which those of one sweep or overpass share.

    A pause ends a pass. Where a pass returns to a place, each later time is a pass of its own.
    """
    minute = np.floor(np.nan_to_num(table.time) / 60)
    minutes = np.unique(np.concatenate(comm.allgather(np.unique(minute))))
    starts = minutes[1:][np.diff(minutes) > _PAUSE_MINUTES]
    passes = np.searchsorted(starts, minute, side="right")
    return np.where(later_visits(comm, table, passes, level), -1 - abs(table.time), passes)


class ErrorCorrelations:
    """The error correlations of all sources."""

    def __init__(self, sources: Sequence[SourceLocalization]) -> None:
        self._sources = sources
        read = {
            number: _read_matrix(source.error_correlation_file)
            for number, source in enumerate(sources)
            if source.error_correlation_file
        }
        self._labels = {number: labels for number, (labels, _) in read.items()}
        size = max(map(len, self._labels.values()), default=0)
        self._matrices = np.zeros((len(sources), size, size))
        for number, (labels, matrix) in read.items():
            used = slice(len(labels))
            self._matrices[number, used, used] = reconditioned(
                matrix, sources[number].condition_number
            )
        lengths = [
            (s.error_correlation_length or 0, s.error_correlation_depth or np.inf) for s in sources
        ]
        self._lengths = np.array(lengths, dtype=np.float64).reshape(-1, 2)
        self.by_source = [bool(n in read or lengths[n][0]) for n in range(len(sources))]
        self.present = any(self.by_source)
        self._smallest_pivots = 0.5 / np.array([s.condition_number for s in sources], np.float64)

    def label(
        self, comm: Communicator, table: Observations, level: np.ndarray, position: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each observation's family, and its index in the source's matrix; both (n,).

        `level` and `position` are its `VerticalPlaces`. All ranks call it together.
        """
        family = np.zeros(len(table), dtype=np.int64)
        for number in np.flatnonzero(self._lengths[:, 0]):
            rows = np.flatnonzero(table.source == number)
            part = table.take(rows)
            # With a depth, the kernel goes by the position; other levels are independent.
            joined = np.isfinite(self._lengths[number, 1]) & ~np.isnan(position[rows])
            layer = np.where(joined, np.inf, level[rows])
            passes = _passes(comm, part, level[rows])
            alike = (part.source, part.variable, part.channel, passes, layer)
            family[rows] = hash_columns(*alike).view(np.int64)
        with comm.together():
            return family, self._label_reports(table, family)

    def _label_reports(self, table: Observations, family: np.ndarray) -> np.ndarray:
        """Fill in the families of the sources with a matrix, and return the indices in it."""
        matrix_index = np.full(len(table), -1)
        for number, labels in self._labels.items():
            rows = np.flatnonzero(table.source == number)
            part = table.take(rows)
            level = np.where(np.isnan(part.pressure), part.height, part.pressure)
            matches = np.isclose(np.where(part.channel >= 0, part.channel, level)[:, None], labels)
            if not matches.any(axis=1).all():
                stray = part.take(~matches.any(axis=1))
                raise InputError(
                    f"{self._sources[number].error_correlation_file}: no row for an observation "
                    f"with channel {stray.channel[0]}, pressure {stray.pressure[0]} Pa and height "
                    f"{stray.height[0]} m. Add its channel or level to the first row."
                )
            report = (part.source, part.variable, part.station, part.x, part.y, part.time)
            family[rows] = hash_columns(*report).view(np.int64)
            matrix_index[rows] = matches.argmax(axis=1)
        return matrix_index

    def for_kernel(self, departures: Departures) -> Correlation:
        """The argument of the kernels."""
        family = _NONE if departures.family is None else departures.family
        matrix_index = _NONE if departures.matrix_index is None else departures.matrix_index
        return Correlation(
            family, matrix_index, self._matrices, self._lengths, self._smallest_pivots
        )
