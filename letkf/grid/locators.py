"""The interpolation that suits each mesh."""

from typing import TYPE_CHECKING

from letkf.grid.fields import Grid, Mesh
from letkf.grid.rows import RowLocator, lies_in_rows

if TYPE_CHECKING:
    from letkf.grid.cells import CellLocator


class Locators:
    """Each is built when first asked for: observations with their own H(x) need none."""

    def __init__(self, grid: Grid) -> None:
        self._geometry = grid.geometry
        self._built: dict[Mesh, RowLocator | CellLocator] = {}

    def __getitem__(self, mesh: Mesh) -> "RowLocator | CellLocator":
        if mesh not in self._built:
            if lies_in_rows(mesh):
                self._built[mesh] = RowLocator(self._geometry, mesh)
            else:
                from letkf.grid.cells import CellLocator

                self._built[mesh] = CellLocator(self._geometry, mesh)
        return self._built[mesh]
