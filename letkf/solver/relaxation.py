"""What is done to an analysis in view of its background: RTPP, RTPS and the edge taper."""

import numpy as np

from letkf.config.groups.inflation import InflationSettings
from letkf.kernels.members import moments
from letkf.solver.batches import Batch


def member_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance over the first axis."""
    flat = np.ascontiguousarray(values).reshape(len(values), values[0].size)
    mean, variance = moments(flat)
    return mean.reshape(values.shape[1:]), variance.reshape(values.shape[1:])


def store_relaxed(batch: Batch, analysis: np.ndarray, m: int, settings: InflationSettings) -> None:
    """Store a batch's analysis. Each step adds a change, so that untouched points keep their
    bits."""
    tapered = "taper" in batch.block.inputs
    if settings.rtpp or settings.rtps or tapered:
        for before, after in zip(batch.take_values(), analysis, strict=True):
            if settings.rtpp or settings.rtps:
                growth = np.sqrt(batch.inflation) if settings.relax_to_inflated else 1.0
                if not settings.unobserved:
                    growth = np.where((before == after).all(axis=0), 1.0, growth)
                _relax(before[:m], after[:m], np.where(batch.inflation > 0, growth, 1), settings)
            if tapered:
                taper = batch.input("taper")
                after[...] = np.where(taper < 1, before + taper * (after - before), after)
    batch.put_values(analysis)


def _relax(
    before: np.ndarray, after: np.ndarray, growth: np.ndarray, settings: InflationSettings
) -> None:
    mean_before, variance_before = member_moments(before)
    mean, variance = member_moments(after)
    if settings.rtpp:
        after += settings.rtpp * (growth * (before - mean_before) - (after - mean))
        variance = member_moments(after)[1] if settings.rtps else variance
    if settings.rtps:
        ratio = np.divide(variance_before, variance, out=np.zeros_like(mean), where=variance > 0)
        excess = np.where(ratio > 0, growth * np.sqrt(ratio) - 1, 0.0)
        after += settings.rtps * excess * (after - mean)


def add_increment(batch: Batch, increment: np.ndarray) -> None:
    """Add a tapered increment (levels, width) to every row of a batch's one variable."""
    if "taper" in batch.block.inputs:
        increment = increment * batch.input("taper")
    batch.block.values[0][..., batch.columns] += increment[:, : batch.count]
