"""The direction in which a component of a wind or a current points."""

import re

import numpy as np

from letkf.derivation.nodes import Evaluation
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.meaning.mesh_edges import edges_of

VECTOR_FAMILIES = ("wind", "current")


def component_axes(files: EnsembleFiles, member: Member, name: str) -> np.ndarray:
    """A unit vector (columns, 3) for each column. A MissingError if the files do not tell."""
    layout = files.layout
    holdings, geometry = layout.held.holdings, layout.grid.geometry
    quantity, mesh = layout.held.quantity_of(name), layout.grid.fields[name].mesh
    if layout.convention.entry_for(name)[1].points == "edges":
        found = (holdings.dataset, holdings.fixed, layout.convention, holdings.points, geometry)
        return edges_of(*found).normals
    east, north = np.moveaxis(geometry.axes(mesh.x, mesh.y), 1, 0)
    along = re.search(r"(?:^|_)([xy])_", quantity)
    if along is None:
        return north if "northward" in quantity else east
    node = layout.held.of_the_grid(f"grid_{along[1]}_direction", mesh)
    layout.support(node.variables)
    angles = Evaluation(lambda source, _: files.read(member, source)).values(node)
    angles = np.broadcast_to(angles, (1, mesh.size)).T
    return east * np.cos(angles) + north * np.sin(angles)
