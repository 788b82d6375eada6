"""One state's perturbed fields, for one member and one variable at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from letkf.commands.discovery.scales import level_positions
from letkf.commands.perturbation.bounds import BoundedSum, bounds_of
from letkf.commands.perturbation.directions import VECTOR_FAMILIES, component_axes
from letkf.commands.perturbation.random_fields import RandomField, Statistics
from letkf.commands.perturbation.sizes import Size
from letkf.derivation.nodes import MissingError
from letkf.errors import InputError
from letkf.grid.fields import Field
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.observations.vertical import is_ocean

LEVELS_IN_SCALE = 3.0
"""The vertical scale of levels that have no position."""


@dataclass(frozen=True)
class Plan:
    """How one variable is perturbed. `std` is by level, and `levels` place it in its field."""

    size: Size
    std: np.ndarray
    levels: np.ndarray
    by_number: bool  # whether `levels` only count
    axes: np.ndarray | None
    bounds: tuple[float, float]

    @property
    def source(self) -> tuple[str, bool]:
        """What the variables that share a random field have in common."""
        return self.size.family, self.by_number


def _variation(values: np.ndarray) -> np.ndarray:
    """Each level's standard deviation."""
    known = (level[np.isfinite(level)] for level in values)
    return np.array([level.std() if len(level) and np.ptp(level) else 0.0 for level in known])


class Perturber:
    """`depth` is the vertical scale: in ln(pressure) or m, or if no levels are placed in levels.

    `left_alone` has the reason for each variable that has no plan.
    """

    def __init__(
        self,
        files: EnsembleFiles,
        state: Member,
        sizes: Mapping[str, Size],
        statistics: Statistics,
        depth: float,
        sums: Sequence[BoundedSum],
    ) -> None:
        self._files, self._state, self._sums = files, state, sums
        self._grid = grid = files.layout.grid
        self._levels = self._placed_levels()
        self.plans: dict[str, Plan] = {}
        self.left_alone: dict[str, str] = {}
        for name, size in sizes.items():
            self._plan(grid.fields[name], size)
        is_placed = any(len(levels) > 1 for levels in self._levels.values())
        self._fields: dict[tuple[str, bool], RandomField] = {}
        for family, by_number in dict.fromkeys(plan.source for plan in self.plans.values()):
            levels = [p.levels for p in self.plans.values() if p.source == (family, by_number)]
            self._fields[family, by_number] = RandomField(
                statistics,
                family + " by number" * by_number,
                np.concatenate(levels),
                LEVELS_IN_SCALE if by_number and is_placed else depth,
                family in VECTOR_FAMILIES,
            )

    def _placed_levels(self) -> dict[str, np.ndarray]:
        """The model's levels are the same on all its meshes, so that a wind stays one vector."""
        holdings, found = self._files.layout.held.holdings, dict[str, np.ndarray]()
        alike: dict[object, np.ndarray | None] = {}
        for field in self._grid.analysed:
            key = holdings.variable(field.name).layers if field.levels.field else field.levels
            if key not in alike:
                alike[key] = level_positions(self._files, self._state, field)
            if (positions := alike[key]) is not None:
                found[field.name] = positions
        return found

    def _surface(self) -> np.ndarray:
        """The position of the outermost level, at which variables without levels lie."""
        positions = np.concatenate([*self._levels.values()] or [np.zeros(1)])
        is_greatest = (self._grid.vertical == "pressure") != is_ocean(self._grid)
        return np.array([positions.max() if is_greatest else positions.min()])

    def _read(self, field: Field) -> np.ndarray:
        values = self._files.read(self._state, field.name)
        given = self._files.layout.keys.grid.mask_value
        mark = field.land_value if given is None else given
        masked = np.isinf(values)
        if mark is not None:
            marked = values == field.dtype.type(mark)
            # An ocean at rest has currents of zero, and is not all land.
            masked |= marked & (given is not None or not marked.all())
        return np.where(masked, np.nan, values.astype(np.float64))

    def _plan(self, field: Field, size: Size) -> None:
        name, count = field.name, field.levels.count
        if not size.std:
            self.left_alone[name] = ""
            return
        try:
            is_vector = size.family in VECTOR_FAMILIES
            axes = component_axes(self._files, self._state, name) if is_vector else None
        except MissingError as error:
            self.left_alone[name] = f"its direction is not known without {error}"
            return
        values = self._read(field)
        std = size.std * (_variation(values) if size.of_variation else np.ones(count))
        if (
            not std.any()
            or not (np.nan_to_num(values) if size.relative else values == values).any()
        ):
            self.left_alone[name] = "it is the same everywhere"
            return
        layout = self._files.layout
        if field.land_value is not None and (values == field.land_value).all():
            self.left_alone[name] = "without the model's grid file, nothing tells its land"
            return
        step = abs(float(np.ravel(layout.described[name].attrs.get("scale_factor", 0))[0]))
        if (
            layout.described[name].packed
            and step != 1
            and not size.relative
            and std.max() < step / 2
        ):
            self.left_alone[name] = f"its packing stores no change under {step:.3g}"
            return
        if not (field.units or size.relative or size.of_variation):
            layout.warnings[f"size {name}"] = (
                f"{name} states no units, so check that {size.std:.3g} suits its values."
            )
        by_number = count > 1 and name not in self._levels and not size.whole_column
        levels = np.arange(count) if by_number else self._levels.get(name)
        if levels is None or size.whole_column:
            levels = self._surface()
        bounds = bounds_of(self._files.layout, name, values, size.of_variation)
        if (
            np.count_nonzero((values < bounds[0]) | (values > bounds[1]))
            > np.isfinite(values).sum() / 2
        ):
            raise InputError(
                f"{self._state}: most of {name} lies outside its bounds, {bounds[0]:g} to"
                f" {bounds[1]:g}. Give them in the variable's own units."
            )
        self.plans[name] = Plan(size, std[:, None], levels, by_number, axes, bounds)

    def _perturbed(self, name: str, member: int) -> np.ndarray:
        field, plan = self._grid.fields[name], self.plans.get(name)
        values = self._read(field)
        if plan is None:
            return values
        positions = self._grid.geometry.embed(field.mesh.x, field.mesh.y)
        noise = self._fields[plan.source].values(member, plan.levels, positions, plan.axes)
        values += plan.std * noise * (abs(values) if plan.size.relative else 1)
        return values.clip(*plan.bounds, out=values)

    def fields(self, member: int) -> Iterator[tuple[str, np.ndarray]]:
        """Those that change, each (levels, columns) with NaN where it is masked."""
        factors: dict[str, np.ndarray] = {}
        for bound in self._sums:
            own = bound.factors(self._perturbed(bound.names[0], member))
            factors |= {name: own * factors.get(name, 1) for name in bound.names}
        for name in self.plans | factors:
            yield name, self._perturbed(name, member) * factors.get(name, 1)
