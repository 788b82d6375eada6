"""Bringing a node onto another's columns and levels."""

from functools import partial

import numpy as np

from letkf.derivation.nodes import Computed, Layers, MissingError, Moved, Node
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.staggering import Move, move_between


def middle(values: np.ndarray) -> np.ndarray:
    """The means of neighbouring levels."""
    return (values[..., 1:, :] + values[..., :-1, :]) / 2


def at_interfaces(values: np.ndarray) -> np.ndarray:
    """One level more. The ends are extrapolated, but a pressure stays above zero."""
    ends = []
    for outer, inner in ((0, 1), (-1, -2)):
        edge, beside = values[..., [outer], :], values[..., [inner], :]
        linear = (3 * edge - beside) / 2
        ends.append(np.where((edge > 1) & (linear <= 0), edge / 2, linear))
    return np.concatenate([ends[0], middle(values), ends[1]], axis=-2)


def _between_levels(own: Layers, wanted: Layers, values: np.ndarray) -> np.ndarray:
    order = np.argsort(own.positions)
    place = np.interp(wanted.positions, np.take(own.positions, order), order, np.nan, np.nan)
    below = np.floor(np.nan_to_num(place)).astype(np.int64)
    share, above = (place - below)[:, None], np.minimum(below + 1, own.count - 1)
    lower = values.take(below, -2)
    return np.where(share == 0, lower, lower + share * (values.take(above, -2) - lower))


def on_layers(node: Node, wanted: Layers) -> Node:
    """A node without levels fits any. Otherwise they must be the same, staggered, or both fixed."""
    own = node.layers
    if own.flat or own == wanted:
        return node
    more, fixed = wanted.count - own.count, bool(own.positions and wanted.positions)
    # Two named sets of levels are related only if a convention says that they are staggered.
    related = not (own.dim and wanted.dim) or own.dim == wanted.dim
    related = related or own.interfaces != wanted.interfaces
    if related and more == 0 and own.interfaces == wanted.interfaces:
        return node
    if related and more == -1:
        function = middle
    elif related and more == 1 and own.count > 1:
        function = at_interfaces
    elif related and more == 0 and own.count > 1:  # each layer has the interface after it
        kept = slice(1, None) if wanted.interfaces else slice(-1)
        function = lambda values: at_interfaces(values)[..., kept, :]  # noqa: E731
    elif fixed and own.kind == wanted.kind:
        function = partial(_between_levels, own, wanted)
    else:
        raise MissingError(
            f"a way from {own.count} levels ({own.dim}) to {wanted.count} ({wanted.dim})"
        )
    return Computed(node.mesh, wanted, function, inputs=(node,))


class Mover:
    """Keeps the moves between the meshes of one grid."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self._moves: dict[tuple[Mesh, Mesh], Move] = {}

    def on_mesh(self, node: Node, mesh: Mesh | None, walls: bool = False) -> Node:
        """With `walls`, a masked neighbour counts as 0, as the flow through a coast does."""
        if node.mesh is None or mesh is None or node.mesh is mesh:
            return node
        if (node.mesh, mesh) not in self._moves:
            self._moves[node.mesh, mesh] = move_between(self.geometry, node.mesh, mesh)
        return Moved(mesh, node.layers, self._moves[node.mesh, mesh], walls, inputs=(node,))

    def on(self, node: Node, like: Node) -> Node:
        """On both its columns and its levels."""
        return on_layers(self.on_mesh(node, like.mesh), like.layers)
