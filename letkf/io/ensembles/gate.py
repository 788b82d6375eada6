"""The gate for every gridded input: onto the ensemble's grid and into its units, or refused."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from letkf.derivation.nodes import Evaluation, Node
from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable, free_sizes, numeric_variable
from letkf.io.ensembles.alignment import Alignment, Axes, align
from letkf.io.ensembles.axes import choose_state
from letkf.io.ensembles.horizontal import ColumnFinder
from letkf.io.ensembles.layout import ENSEMBLE_TITLE, Layout
from letkf.io.ensembles.missing import undeclared_fills, within_valid_range
from letkf.io.ensembles.staggering import on_dimensions
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.ensembles.vertical import LevelFinder, levels_by_dimension
from letkf.units.conversion import Conversion, conversion, required_conversion


class Role(Enum):
    """What an input is for."""

    STATE = "a member or a forecast, into which an analysis will be written"
    SAMPLE = "values of the fields that are only read, perhaps from a wider grid"
    FACTOR = "plain numbers under the fields' names, perhaps the same at all levels"


@dataclass(frozen=True)
class GriddedInput:
    """What has passed the gate. `dataset` has the ensemble's dimensions, and `grid.file`."""

    layout: Layout
    dataset: Dataset
    time: ValidTime | None = None
    fixed: dict[str, int] = field(default_factory=dict)  # the index in each time dimension
    member_dims: Sequence[str] = ()
    alignment: Alignment = field(default_factory=Alignment)
    conversions: dict[str, Conversion] = field(default_factory=dict)  # by variable
    role: Role = Role.STATE
    own: Dataset | None = None  # on its own dimensions, and without `grid.file`

    def selection(self, member: int) -> dict[str, int]:
        """The index of one member and of the chosen time, in each such dimension."""
        return self.fixed | dict.fromkeys(self.member_dims, member)

    def read(self, name: str, member: int = 0) -> np.ndarray:
        """A field of the grid as (levels, columns), NaN where it is masked."""
        layout = self.layout
        held, coordinate = layout.grid.held.get(name), layout.arrangements[name].coordinate
        if held and name == held.levels.field:
            assert coordinate is not None
            if coordinate.node:
                return self._evaluated(coordinate.node, name, member).astype(held.dtype)
            values = coordinate.evaluate(lambda source: self.read_on(source, name, member))
        else:
            values = self._masked(name, member)
            if self.role is Role.STATE and (node := layout.presence.get(name)):
                values = np.where(self._evaluated(node, name, member) > 0, values, np.nan)
        return values.astype(held.dtype, copy=False) if held else values

    def _masked(self, name: str, member: int) -> np.ndarray:
        values = self.read_on(name, name, member)
        for mask in self.layout.masks[name]:
            values = np.where(self.read_on(mask, name, member) > 0, values, np.nan)
        return values

    def _evaluated(self, node: Node, like: str, member: int) -> np.ndarray:
        arrangement = self.layout.arrangements[like]
        values = Evaluation(lambda name, _: self._masked(name, member)).values(node)
        return np.broadcast_to(values, (arrangement.level_count, arrangement.columns.mesh.size))

    def read_on(self, source: str, like: str, member: int = 0) -> np.ndarray:
        """The variable `source` at the points of the field `like`, as (levels, columns)."""
        variable, sizes = numeric_variable(self.dataset, source), self.layout.sizes(like)
        if variable.made:
            made = self._evaluated(self.layout.made[source], source, member)
            return made.astype(variable.dtype)
        own, fixed = dict(zip(variable.dims, variable.shape, strict=True)), self.selection(member)
        taken = {
            d: fixed.get(d, 0) for d, n in own.items() if d not in sizes and (d in fixed or n == 1)
        }
        values = self._without_missing(variable, variable.read(taken))
        if convert := self.conversions.get(source):
            values = convert(values.astype(np.float64))
        arranged = on_dimensions(values, [dim for dim in own if dim not in taken], sizes)
        if arranged is None:
            raise InputError(
                f"{self.dataset.label}: {source} has the dimensions {own}, which do not fit "
                f"{sizes}."
                " Give files on the ensemble's grid."
            )
        return arranged.reshape(-1, self.layout.arrangements[like].columns.mesh.size)

    def _without_missing(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        valid = within_valid_range(variable, values)
        if valid is not values and len(np.unique(values[np.isnan(valid) & ~np.isnan(values)])) > 2:
            self.layout.warnings.setdefault(
                f"invalid {variable.name}",
                f"{self.dataset.label}: {variable.name} has several values outside its valid range,"
                " which count as missing. If they are true, correct that attribute.",
            )
        values, is_ours = valid, self.dataset.attrs.get("title") == ENSEMBLE_TITLE
        for fill in () if is_ours else undeclared_fills(variable, values):
            if fill == values.dtype.type(self.layout.keys.grid.mask_value or np.nan):
                if variable.name in self.layout.shapes:
                    continue  # that key masks it where every member has it
            else:
                self.layout.warnings.setdefault(
                    f"fill {variable.name}",
                    f"{self.dataset.label}: {variable.name} holds {fill:.6g}, far from all its "
                    f"other"
                    " values, so that is taken for a fill value. Declare it as _FillValue or"
                    " grid.mask_value.",
                )
            values = np.where(values == fill, np.nan, values)
        return values

    def as_stored(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        """A field (levels, columns) in the order and the units of the file's own `variable`."""
        dims = [dim for dim in variable.dims if dim not in self.selection(0)]
        ours = [self.alignment.names.get(dim, dim) for dim in dims]
        values = self.alignment.undone(self.layout.in_file_order(variable.name, values, ours), dims)
        convert = self.conversions.get(variable.name)
        return convert.undone(values.astype(np.float64)) if convert else values


def admit(
    layout: Layout, dataset: Dataset, role: Role, names: Sequence[str] | None = None
) -> GriddedInput:
    """Pass a dataset, which must have the fields `names`: by default the analysed ones.

    Its time is told and not judged, since that depends on what the input is for.
    """
    names = list(layout.shapes if names is None else names)
    dataset = dataset if role is Role.FACTOR else layout.annotated(dataset)
    for name in names:
        if name not in dataset.variables and role is not Role.FACTOR:
            raise _refusal(layout, dataset, f"there is no variable {name}, as there is")
        numeric_variable(dataset, name)
    fixed, member_dims, time = choose_state(
        dataset, names, layout.keys, any_time=role is not Role.STATE
    )
    first = fixed | dict.fromkeys(member_dims, 0)
    alignment, aligned = Alignment(), dataset
    if not layout.stored_alike(dataset, names, first):
        alignment = _alignment(layout, dataset, role, names, first)
        variables = {name: alignment.applied(v) for name, v in dataset.variables.items()}
        aligned = replace(dataset, variables=variables)
        _check_shapes(layout, aligned, role, names, first)
        _check_coordinates(layout, aligned, alignment, names, first)
        layout.note_alignment(dataset.label, alignment)
    _check_constants(layout, dataset, alignment, first if role is Role.STATE else None)
    conversions = (
        _to_numbers(dataset, names) if role is Role.FACTOR else _conversions(layout, dataset)
    )
    return GriddedInput(
        layout,
        layout.merged(aligned),
        time,
        fixed,
        member_dims,
        alignment,
        conversions,
        role,
        dataset,
    )


def _refusal(layout: Layout, dataset: Dataset, difference: str) -> InputError:
    return InputError(
        f"{dataset.label}: {difference} in {layout.label}. Both must have the same variables on the"
        " same grid: remove or remake this file."
    )


def _alignment(
    layout: Layout, dataset: Dataset, role: Role, names: Sequence[str], fixed: dict[str, int]
) -> Alignment:
    keys, alignment = layout.keys.grid.as_far_as_in(dataset.variables), Alignment()
    finder, own_levels = ColumnFinder(dataset, fixed, keys), levels_by_dimension(dataset, keys)
    levels = levels_by_dimension(Dataset("", layout.coordinates), keys)
    beside = [n for n in layout.arrangements if n in dataset.variables and role is Role.STATE]
    for name in dict.fromkeys([*names, *beside]):
        variable, columns = dataset.variables[name], layout.arrangements[name].columns
        sizes = free_sizes(variable, fixed)
        own = Axes(
            dataset.label, sizes, finder.own(variable, strict=True), dataset.variables, own_levels
        )
        wanted = Axes(layout.label, layout.sizes(name), [columns], layout.coordinates, levels)
        align(alignment, own, wanted, layout.grid.geometry.period)
        comparable = any(
            c.sphere == columns.sphere and (c.sphere or c.length_units) for c in own.columns
        )
        if comparable and not (alignment.misfits or alignment.proven >= set(columns.coordinates)):
            raise _refusal(
                layout, dataset, f"{name} has the dimensions {sizes} and other points than"
            )
        _check_single_level(layout, dataset, LevelFinder(dataset, fixed, keys), name)
    if alignment.misfits:
        raise InputError(next(iter(alignment.misfits.values())))
    for dim, order in alignment.orders.items() if role is Role.STATE else ():
        if len(order) != dataset.sizes[dim]:
            raise _refusal(
                layout, dataset, f"{dim} has length {dataset.sizes[dim]}, but {len(order)}"
            )
    for source in layout.vertical_sources & dataset.variables.keys() if alignment.orders else ():
        if free_sizes(dataset.variables[source], fixed).keys() - alignment.names.keys():
            raise _refusal(layout, dataset, f"the axes of {source} may run otherwise than")
    return alignment


def _check_single_level(layout: Layout, dataset: Dataset, finder: LevelFinder, name: str) -> None:
    """One level may be a scalar under any name, which no dimension pairs with the ensemble's."""
    levels = layout.grid.fields[name].levels
    if levels.count == 1 and levels.values is not None:
        own = finder.find(dataset.variables[name], None)
        if own and not any(source for _, source in own.terms):
            (position,) = own.evaluate(lambda _: np.ones(1)).ravel()
            if not np.isclose(position, levels.values[0], rtol=1e-4):
                raise _refusal(layout, dataset, f"{name} lies at another level than")


def _check_shapes(
    layout: Layout, dataset: Dataset, role: Role, names: Sequence[str], fixed: dict[str, int]
) -> None:
    for name in names:
        own, wanted = free_sizes(dataset.variables[name], fixed), layout.sizes(name)
        long, needed = ({(d, n) for d, n in sizes.items() if n != 1} for sizes in (own, wanted))
        if not (long <= needed if role is Role.FACTOR else long == needed):
            raise _refusal(layout, dataset, f"{name} has the dimensions {own}, but {wanted}")


def _check_coordinates(
    layout: Layout,
    dataset: Dataset,
    alignment: Alignment,
    names: Sequence[str],
    fixed: dict[str, int],
) -> None:
    """Those that the alignment has not gone by, such as the coefficients of hybrid levels."""
    in_use = {dim for name in names for dim in layout.sizes(name)}
    for name in sorted(layout.coordinates.keys() & (dataset.variables.keys() - alignment.proven)):
        ours, theirs = layout.coordinates[name], dataset.variables[name]
        if "grid_mapping_name" in ours.attrs:
            same = all(np.all(theirs.attrs.get(k) == v) for k, v in ours.attrs.items())
        elif (
            name in layout.from_grid_file
            or theirs.dtype.kind not in "fiu"
            or set(ours.dims) - in_use
        ):
            continue
        elif ours.dims and not theirs.dims and ours.shape != (1,):
            continue  # left over from the one level that a factor for all of them was cut from
        else:
            sizes = {d: n for d, n in zip(ours.dims, ours.shape, strict=True) if n > 1}
            dims = [d for d, n in free_sizes(theirs, fixed).items() if n > 1]
            values = on_dimensions(theirs.read(fixed).squeeze(), dims, sizes)
            convert = conversion(theirs.text("units"), ours.text("units")) or Conversion()
            same = values is not None and np.allclose(
                convert(values), ours.read().squeeze(), 3e-7, 1e-9, equal_nan=True
            )
        if not same:
            raise _refusal(layout, dataset, f"the coordinate {name} has other values than")


def _check_constants(
    layout: Layout, dataset: Dataset, alignment: Alignment, fixed: dict[str, int] | None
) -> None:
    """What formulas have taken from the first member alone, such as the levels' coefficients."""
    for name, values in layout.constants.items() if fixed is not None else ():
        variable = dataset.variables.get(name)
        own = (
            alignment.applied(variable).read(fixed) if variable else dataset.attrs.get(name, values)
        )
        if np.size(own) != values.size or not np.allclose(np.ravel(own), values, 3e-7, 0, True):
            raise _refusal(layout, dataset, f"{name} has other values than")


def _to_numbers(dataset: Dataset, names: Sequence[str]) -> dict[str, Conversion]:
    units = {name: dataset.variables[name].text("units") for name in names}
    remedy = "Give a file of factors, such as a run's inflation.nc."
    return {n: required_conversion(units[n], "1", f"{dataset.label}: {n}", remedy) for n in names}


def _conversions(layout: Layout, dataset: Dataset) -> dict[str, Conversion]:
    found = {}
    for name, like in layout.described.items():
        units = dataset.variables[name].text("units") if name in dataset.variables else ""
        if units != like.text("units"):
            wanted = layout.keys.units.get(name) or like.text("units")
            subject, remedy = f"{dataset.label}: {name}", f"{layout.label} has those units."
            quantity = like.text("standard_name")
            if convert := required_conversion(units, wanted, subject, remedy, quantity):
                found[name] = convert
                layout.inferences.setdefault(
                    f"units {name} {units}",
                    f"{subject} is in '{units}', and is converted to '{wanted}' ({convert}).",
                )
    return found
