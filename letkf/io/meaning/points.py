"""Where a convention puts a variable's columns, also where the files have no coordinates."""

from dataclasses import dataclass

import numpy as np

from letkf.config.groups.grid import GridSettings
from letkf.conventions.schema import Convention, Entry, Points, matches
from letkf.derivation.nodes import MissingError
from letkf.errors import InputError
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.staggering import half_a_cell
from letkf.io.dataset import Dataset, Variable, free_sizes
from letkf.io.ensembles.horizontal import (
    ColumnFinder,
    Columns,
    has_holes,
    is_horizontal,
    is_level_name,
)
from letkf.io.meaning.annotation import standard_name

_UNITS = {True: ("degrees_east", "degrees_north"), False: ("m", "m")}


@dataclass(frozen=True)
class _Pair:
    x: Variable
    y: Variable
    geographic: bool


class PointFinder:
    """Coordinates that it has to make are added to `dataset`."""

    def __init__(
        self, dataset: Dataset, fixed: dict[str, int], convention: Convention, keys: GridSettings
    ) -> None:
        self._dataset, self._fixed, self._convention = dataset, fixed, convention
        self._finder = ColumnFinder(dataset, fixed, keys)
        self._by_keys = bool(keys.longitude)
        self._found: dict[str, Columns] = {}
        self.nominal: set[str] = set()
        """The variables that have had to be placed by axes that need not be their positions."""

    def _entry(self, variable: Variable) -> Entry:
        return self._convention.entry_for(variable.name, standard_name(variable))[1]

    def find(self, variable: Variable) -> Columns:
        """The namelist comes first, then what the variable declares, then the convention."""
        if variable.name not in self._found:
            stated = self._convention.points and not self._by_keys
            found = stated and (self._declared(variable) or self._by_convention(variable))
            self._found[variable.name] = found or self._finder.find(variable)
            if stated and not found and self._convention.files.nominal_axes:
                self.nominal.add(variable.name)
        return self._found[variable.name]

    def mesh_of(self, name: str) -> Mesh:
        """A set of points whose coordinates the files have."""
        points = self._convention.points.get(name, Points())
        if (pair := self._named(points, None) or self._between_cells(name)) is None:
            raise MissingError(" and ".join(points.longitude[:1] + points.latitude[:1]) or name)
        return self._finder.of(pair.x, pair.y, pair.geographic).mesh

    def masks(self, variable: Variable) -> tuple[str, ...]:
        """The convention's for its points, of which one may fit it."""
        entry, vertical = self._entry(variable), self._convention.vertical
        points = self._convention.points.get(entry.points, Points())
        if entry == Entry() and not any(matches(dim, vertical.layers) for dim in variable.dims):
            return ()  # such as the weather that drives an ocean, which is there over land too
        return tuple(name for name in points.mask if name in self._dataset.variables)

    def _coordinates(self, variable: Variable) -> set[str]:
        named = map(self._dataset.variables.get, variable.text("coordinates").split())
        return {other.name for other in named if other and is_horizontal(other)}

    def _at_centres(self) -> list[Variable]:
        """The variables that the convention has there."""
        variables = self._dataset.variables.values()
        entries = [(variable, self._entry(variable)) for variable in variables]
        return [
            v
            for v, entry in entries
            if entry.points == "centres" and entry != Entry()
            if len(self._horizontal(v)) >= 1 and not is_horizontal(v) and len(v.dims) > 1
        ]

    def _declared(self, variable: Variable) -> Columns | None:
        own = self._coordinates(variable)
        staggered = self._entry(variable).points != "centres"
        if not own or (staggered and own in map(self._coordinates, self._at_centres())):
            return None
        found = (c for c in self._finder.own(variable) if own >= set(c.coordinates) and c.sphere)
        usable = (c for c in found if (np.ptp(c.mesh.x) or np.ptp(c.mesh.y)) and not has_holes(c))
        return next(usable, None)

    def _by_convention(self, variable: Variable) -> Columns | None:
        entry = self._entry(variable)
        pair = self._pair(entry.points, variable)
        for name in self._convention.points if entry == Entry() else ():
            pair = pair or self._pair(name, variable)
        return self._finder.of(pair.x, pair.y, pair.geographic) if pair else None

    def _horizontal(self, variable: Variable) -> dict[str, int]:
        vertical = self._convention.vertical
        sizes = free_sizes(variable, self._fixed)
        return {
            d: n
            for d, n in sizes.items()
            if not (is_level_name(d) or matches(d, vertical.layers + vertical.interfaces))
        }

    def _pair(self, name: str, variable: Variable) -> _Pair | None:
        """The coordinates of a set of points, on a variable's dimensions."""
        points = self._convention.points.get(name, Points())
        found = self._named(points, variable) or self._from_supergrid(name, points, variable)
        if not found and (pair := self._between_cells(name)):
            return pair if set(pair.x.dims) <= set(variable.dims) else None
        if name == "centres":
            return found or self._from_spacing(points, variable)
        for other in () if found else points.between:
            source = self._named(self._convention.points.get(other, Points()), None)
            if other == "centres" and not source:
                pairs = (self._pair(other, centred) for centred in self._at_centres())
                source = next(filter(None, pairs), None)
            if source and (found := self._staggered(name, source, points, variable)):
                break
        return found

    def _named(self, points: Points, variable: Variable | None) -> _Pair | None:
        variables = self._dataset.variables
        for geographic, *lists in (
            (True, points.longitude, points.latitude),
            (False, points.x, points.y),
        ):
            for names in zip(*lists, strict=True):
                if not set(names) <= variables.keys():
                    continue
                x, y = (variables[name] for name in names)
                dims = {dim for axis in (x, y) for dim in free_sizes(axis, self._fixed)}
                values = np.append(x.read(self._fixed), y.read(self._fixed))
                # An idealised case has longitudes and latitudes that are the same everywhere.
                varies = len(values) == 2 or len(np.unique(values[:: len(values) // 999 + 1])) > 2
                if varies and (variable is None or dims <= set(variable.dims)):
                    return _Pair(x, y, geographic)
        return None

    def _made(
        self, name: str, dims: tuple[str, ...], values: list[np.ndarray], sphere: bool
    ) -> _Pair:
        axes = []
        stems = ("longitude", "latitude") if sphere else ("x", "y")
        for stem, own, units in zip(stems, values, _UNITS[sphere], strict=True):
            made = Variable.of(f"{stem}_of_{name}", dims, own, units=units)
            axes.append(self._dataset.variables.setdefault(made.name, made))
        if axes[0].dims != dims:
            raise InputError(
                f"{self._dataset.label}: the variables at the {name} of {self._convention.name}"
                f" lie on both {axes[0].dims} and {dims}. Give them coordinates."
            )
        return _Pair(axes[0], axes[1], sphere)

    def _from_supergrid(self, name: str, points: Points, variable: Variable) -> _Pair | None:
        """FMS's grids have x and y at every corner, face and centre."""
        x, y = map(self._dataset.variables.get, "xy")
        if points.supergrid is None or not (x and y) or len(x.dims) < 2:
            return None
        column, row = points.supergrid
        values, sizes = (
            [v.read()[..., row::2, column::2] for v in (x, y)],
            self._horizontal(variable),
        )
        fits = values[0].shape == tuple(sizes.values())
        return self._made(name, tuple(sizes), values, True) if fits else None

    def _between_cells(self, name: str) -> _Pair | None:
        """An edge lies midway between its cells, and an outermost one is put at its cell."""
        keys, points = self._convention.edges, self._convention.points.get("centres", Points())
        table = self._dataset.variables.get(keys.cells) if keys and name == "edges" else None
        if not (table and len(table.dims) == 2 and (source := self._named(points, None))):
            return None
        mesh, along = (
            self._finder.of(source.x, source.y, source.geographic).mesh,
            int(table.shape[0] == 2),
        )
        cells = np.nan_to_num(np.moveaxis(table.read(), along, 0)).astype(np.int64) - 1
        cells = np.where((cells >= 0) & (cells < mesh.size), cells, cells[:, ::-1]).clip(
            0, mesh.size - 1
        )
        positions = Geometry(source.geographic).embed(mesh.x, mesh.y)[cells].mean(axis=1)
        coordinates = _coordinates_of(positions, source.geographic)
        return self._made(name, (table.dims[along],), coordinates, source.geographic)

    def _from_spacing(self, points: Points, variable: Variable) -> _Pair | None:
        attrs, sizes = self._dataset.attrs, self._horizontal(variable)
        if not (points.spacing and set(points.spacing) <= attrs.keys() and len(sizes) == 2):
            return None
        if self._entry(variable) == Entry():  # so it need not lie at the centres
            known = (self._from_spacing(points, centred) for centred in self._at_centres())
            return next((p for p in known if p and set(p.x.dims) <= set(variable.dims)), None)
        row, column = np.indices(tuple(sizes.values())) + 0.5
        dx, dy = (float(attrs[key]) for key in points.spacing)
        return self._made("centres", tuple(sizes), [column * dx, row * dy], False)

    def _staggered(
        self, name: str, source: _Pair, points: Points, variable: Variable
    ) -> _Pair | None:
        columns = self._finder.of(source.x, source.y, source.geographic)
        mesh, sizes = columns.mesh, self._horizontal(variable)
        others = iter([dim for dim in sizes if dim not in columns.dims])
        dims = tuple(dim if dim in sizes else next(others, "") for dim in columns.dims)
        if len(dims) < 2 or set(dims) != sizes.keys():
            return None
        positions = Geometry(columns.sphere).embed(mesh.x, mesh.y).reshape(*mesh.array_shape, 3)
        for axis, offset in zip((-1, -2), points.offset, strict=True):
            if abs(sizes[dims[axis]] - mesh.array_shape[axis]) > 1:
                return None
            positions = half_a_cell(positions, axis - 1, sizes[dims[axis]], offset)
        return self._made(name, dims, _coordinates_of(positions, columns.sphere), columns.sphere)


def _coordinates_of(positions: np.ndarray, sphere: bool) -> list[np.ndarray]:
    """The reverse of `Geometry.embed`."""
    x, y, z = np.moveaxis(positions, -1, 0)
    return [*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])] if sphere else [x, y]
