"""What is done to an analysis in view of its background: RTPP, RTPS and the edge taper."""

import numpy as np

from letkf.solver.batches import Batch
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem, Relaxation


def store_relaxed(batch: Batch, analysis: np.ndarray, problem: Problem) -> None:
    """Relax and taper a batch's analysis (variables, members, levels, width), and store it.

    Each step adds a change, so that untouched points keep their bits.
    """
    relaxation, own = problem.relaxation, len(batch.block.names)
    if relaxation.rtpp or relaxation.rtps or batch.block.taper is not None or len(analysis) > own:
        for number, (before, after) in enumerate(zip(batch.take_values(), analysis, strict=True)):
            if number < own:
                relax(before, after, batch.inflation, problem)
            else:
                _deflate(before, after, batch.inflation, problem.members)
            if batch.block.taper is not None:
                taper = batch.part(batch.block.taper)
                after[...] = np.where(taper < 1, before + taper * (after - before), after)
    batch.put_values(analysis)


def _deflate(before: np.ndarray, after: np.ndarray, inflation: np.ndarray, m: int) -> None:
    """Take the inflation out of a passenger's analysis: only the background was too certain."""
    inflated = (inflation > 0) & (inflation != 1) & (before != after).any(axis=0)
    if inflated.any():
        origin = before.copy()
        origin[:m] = member_moments(before[:m]).mean
        deflated = origin + (after - origin) / np.sqrt(np.where(inflated, inflation, 1))
        np.copyto(after, deflated, where=inflated)


def relax(before: np.ndarray, after: np.ndarray, inflation: np.ndarray, problem: Problem) -> None:
    """Apply RTPP and RTPS to `after` (members, ...); `inflation` (...) is 0 at skipped points."""
    m, relaxation = problem.members, problem.relaxation
    if relaxation.rtpp or relaxation.rtps:
        growth = np.sqrt(inflation) if relaxation.to_inflated else 1.0
        if not problem.inflate_unobserved:
            growth = np.where((before == after).all(axis=0), 1.0, growth)
        _relax(before[:m], after[:m], np.where(inflation > 0, growth, 1), relaxation)


def _relax(
    before: np.ndarray, after: np.ndarray, growth: np.ndarray, relaxation: Relaxation
) -> None:
    background, analysis = member_moments(before), member_moments(after)
    mean, variance = analysis.mean, analysis.variance
    if relaxation.rtpp:
        after += relaxation.rtpp * (growth * (before - background.mean) - (after - mean))
        variance = member_moments(after).variance if relaxation.rtps else variance
    if relaxation.rtps:
        ratio = np.divide(
            background.variance, variance, out=np.zeros_like(mean), where=variance > 0
        )
        excess = np.where(ratio > 0, growth * np.sqrt(ratio) - 1, 0.0)
        after += relaxation.rtps * excess * (after - mean)


def add_increment(batch: Batch, increment: np.ndarray) -> None:
    """Add a tapered increment (levels, width) to every member of a batch's one variable."""
    if batch.block.taper is not None:
        increment = increment * batch.part(batch.block.taper)
    (values,) = batch.block.values
    values[..., batch.columns] += increment[:, : batch.count]
