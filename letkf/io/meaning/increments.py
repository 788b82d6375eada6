"""A member's increment file, with the variables that its model reads."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf import __version__
from letkf.derivation.nodes import MissingError, Node
from letkf.io.dataset import Variable
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.meaning.holdings import Holdings
from letkf.io.meaning.mending import Fields, evaluated
from letkf.io.meaning.planner import Planner
from letkf.io.netcdf import copy_into, write_netcdf
from letkf.quantities.table import QUANTITIES
from letkf.times import DAY_S

FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Entry:
    node: Node
    is_difference: bool
    like: str  # the variable whose dimensions it has
    units: str


class Increments:
    """Without a convention that says otherwise, each analysed variable's under its own name."""

    def __init__(self, holdings: Holdings, planner: Planner) -> None:
        self._holdings, self._planner, keys = holdings, planner, holdings.convention.increments
        self._entries: dict[str, _Entry] = {}
        for is_difference, table in ((True, keys.differences), (False, keys.values)):
            for name, formulas in table.items():
                with suppress(MissingError):  # such as a tracer that this configuration lacks
                    self._entries[name] = self._entry(formulas, is_difference)
        if not any(entry.is_difference for entry in self._entries.values()):
            self._entries = {
                name: _Entry(holdings.variable(name), True, name, holdings.units(name))
                for name in holdings.fields
            }
        meshes = (entry.node.mesh for entry in self._entries.values())
        tiled = any(mesh and mesh.tiles for mesh in meshes) and "tile" in holdings.dataset.variables
        self._tiles = (
            holdings.dataset.variables["tile"].read().astype(int).tolist() if tiled else []
        )

    def _entry(self, formulas: tuple[str, ...], is_difference: bool) -> _Entry:
        holdings, name = self._holdings, formulas[0]
        if name in QUANTITIES and name not in holdings.dataset.variables:
            node, units = self._planner.field(name), QUANTITIES[name].units
        else:
            node, units = (
                holdings.formulas.node(formulas),
                holdings.convention.entry_for(name)[1].units,
            )
        for other in (*node.variables, *holdings.fields):
            like = holdings.variable(other)
            if (like.mesh, like.layers.count) == (node.mesh, node.layers.count):
                return _Entry(node, is_difference, other, units)
        raise MissingError(f"a variable on the points of {name}")

    @property
    def variables(self) -> list[str]:
        """All whose background is needed."""
        return sorted({name for entry in self._entries.values() for name in entry.node.variables})

    def paths(self, path: Path) -> list[Path]:
        """The files of a member: one, or one for each tile."""
        return [path.with_suffix(f".tile{number}.nc") for number in self._tiles] or [path]

    def write(
        self, path: Path, background: Fields, analysis: Fields, time: ValidTime | None
    ) -> None:
        """Masked points have no increment, which the models want as 0."""
        variables = [self._variable(name, background, analysis) for name in self._entries]
        for name in self._holdings.convention.increments.dates if time and time.calendar else ():
            variables.append(Variable.of(name, (), _date(time)))
        path.parent.mkdir(parents=True, exist_ok=True)
        for index, own in enumerate(self.paths(path)):
            with write_netcdf(own) as handle:
                handle.setncatts(self._attributes())
                for dim in {
                    dim for variable in variables for dim in variable.dims[:1]
                } & self._holdings.fixed.keys():
                    handle.createDimension(dim, None)
                for variable in variables:
                    dims = tuple(dim for dim in variable.dims if dim != "tile" or not self._tiles)
                    values = variable.raw(variable.key({"tile": index} if self._tiles else {}))
                    copy_into(handle, Variable.of(variable.name, dims, values, **variable.attrs))

    def _attributes(self) -> Mapping[str, object]:
        attrs, kept = self._holdings.dataset.attrs, self._holdings.convention.files.same_attributes
        return {
            "title": "Analysis minus background",
            "source": f"letkf {__version__}",
            "letkf_format_version": FORMAT_VERSION,
            **{key: attrs[key] for key in kept if key in attrs},
        }

    def _variable(self, name: str, background: Fields, analysis: Fields) -> Variable:
        entry, holdings = self._entries[name], self._holdings
        values = evaluated(entry.node, analysis)
        values = values - evaluated(entry.node, background) if entry.is_difference else values
        like, sizes = holdings.dataset.variables[entry.like], holdings.place(entry.like).sizes
        order = [list(sizes).index(dim) for dim in like.dims if dim in sizes]
        values = np.nan_to_num(values).reshape(tuple(sizes.values())).transpose(order)
        values = values.reshape([sizes.get(dim, 1) for dim in like.dims]).astype(like.real_dtype)
        attrs = {"units": entry.units} if entry.units else {}
        return Variable.of(name, like.dims, values, **attrs)


def _date(time: ValidTime | None) -> np.float64:
    """As NEMO has it: 20240131.5 is noon."""
    assert time and time.calendar
    day = time.calendar.date(time.value)
    return np.float64(int(day.strftime("%Y%m%d")) + time.value % DAY_S / DAY_S)
