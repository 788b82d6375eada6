"""The order in space of a mesh's rows and columns, whatever their order in storage."""

from dataclasses import dataclass

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry, western_edge


@dataclass(frozen=True)
class Axis:
    """`order` has the stored indices from one end to the other, and `position` rises along it."""

    order: np.ndarray
    position: np.ndarray

    @classmethod
    def along(cls, coordinate: np.ndarray) -> "Axis":
        """From each stored index's coordinate."""
        order = np.argsort(coordinate, kind="stable")
        return cls(order, coordinate[order])


def _eastwards(longitudes: np.ndarray) -> np.ndarray:
    """From the western edge, or on a global grid from Greenwich."""
    west, gap = western_edge(longitudes)
    is_global = gap < 1.5 * 360 / len(np.unique(np.mod(longitudes, 360)))
    return np.mod(np.mod(longitudes, 360) - (0 if is_global else west), 360)


def ordered_axes(geometry: Geometry, mesh: Mesh) -> tuple[Axis, Axis]:
    """Down the rows and along them. A line is one row."""
    x, y = (values.reshape((1, *mesh.shape)[-2:]) for values in (mesh.x, mesh.y))
    x = _eastwards(x) if geometry.sphere else x
    for along, down in ((x, y), (y, x)):
        if (along == along[0]).all() and (down[:, 0] == down.T).all():
            return Axis.along(down[:, 0]), Axis.along(along[0])
    # A curved grid goes by its indices, from the corner that lies furthest south-west.
    corners = [(j, i) for j in (0, -1) for i in (0, -1)]
    first = min(corners, key=lambda corner: (round(y[corner], 3), x[corner]))
    rows, columns = (
        np.arange(n) * (-1.0 if end else 1.0) for n, end in zip(x.shape, first, strict=True)
    )
    return Axis.along(rows), Axis.along(columns)
