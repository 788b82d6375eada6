"""Values on another variable's dimensions."""

from collections.abc import Mapping, Sequence

import numpy as np


def on_dimensions(
    values: np.ndarray, own: Sequence[str], sizes: Mapping[str, int]
) -> np.ndarray | None:
    """An array with the dimensions `own` on those of `sizes`; None if it does not fit.

    It is repeated along those that it lacks, and moved half a cell where it is staggered.
    """
    dims = list(own)
    for axis, dim in enumerate(dims):
        length = values.shape[axis]
        lacking = [d for d in sizes if d not in dims and abs(sizes[d] - length) == 1]
        lacking.sort(key=lambda d: d.removesuffix("_stag") != dim.removesuffix("_stag"))
        if dim not in sizes and lacking:
            values, dims[axis] = np.moveaxis(values, axis, 0), lacking[0]
            if sizes[lacking[0]] > length:
                values = np.concatenate(
                    [2 * values[:1] - values[1:2], values, 2 * values[-1:] - values[-2:-1]]
                )
            values = np.moveaxis((values[1:] + values[:-1]) / 2, 0, axis)
    if any(sizes.get(dim) != size for dim, size in zip(dims, values.shape, strict=True)):
        return None
    values = values.transpose([dims.index(dim) for dim in sizes if dim in dims])
    values = values.reshape([size if dim in dims else 1 for dim, size in sizes.items()])
    return np.broadcast_to(values, tuple(sizes.values()))
