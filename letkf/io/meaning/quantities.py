"""The quantities that a model's files give without any rule."""

import itertools
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from letkf.derivation.nodes import Computed, Constant, Layers, MissingError, Node, applied
from letkf.derivation.placing import Mover
from letkf.derivation.search import Found
from letkf.errors import InputError
from letkf.grid.fields import Mesh
from letkf.grid.rows import lies_in_rows
from letkf.grid.staggering import axis_direction
from letkf.io.dataset import Variable
from letkf.io.ensembles.vertical import screen_heights
from letkf.io.meaning.annotation import standard_name, variables_of
from letkf.io.meaning.holdings import Holdings
from letkf.quantities.table import ALIASES, QUANTITIES
from letkf.quantities.usual_names import usual_quantity
from letkf.units.conversion import base_units, to_metres

_HIGHEST_SCREEN_M = 10.5
_OF_THE_GROUND = ("surface_altitude", "surface_geopotential", "altitude", "depth")
_AT_CENTRES = (
    *("air_temperature", "air_potential_temperature", "specific_humidity", "air_pressure"),
    *("sea_water_potential_temperature", "sea_water_conservative_temperature"),
    *("sea_water_temperature", "sea_water_practical_salinity", "sea_surface_height_above_geoid"),
)


def canonical_units(quantity: str, own: str) -> str:
    """CF's. For a quantity without rules, those of SI that a variable's `own` units amount to."""
    return QUANTITIES[quantity].units if quantity in QUANTITIES else base_units(own)


def _is_statistic(variable: Variable) -> bool:
    methods = variable.text("cell_methods")
    return any(word in methods for word in ("maximum", "minimum", "standard_dev", "variance"))


def _sum_of_categories(values: np.ndarray) -> np.ndarray:
    """One that a member lacks counts as 0."""
    total = np.nancumsum(values, axis=-2)[..., -1:, :]
    return np.where(np.isnan(values).all(axis=-2, keepdims=True), np.nan, total)


class HeldQuantities:
    """The `Source` of a search. A variable's quantity is its standard name, or its usual name."""

    def __init__(self, holdings: Holdings) -> None:
        self.holdings = holdings
        self._found: dict[str, list[Found]] = {}
        self._lacks: dict[str, list[str]] = {}

    @property
    def mover(self) -> Mover:
        """Between the meshes of these files."""
        return self.holdings.mover

    def quantity_of(self, name: str) -> str:
        """Empty where it is not known."""
        holdings = self.holdings
        variable, convention = holdings.dataset.variables[name], holdings.convention
        if (
            variable.dtype.kind not in "fiu"
            or variable.dims in ((), (name,))
            or _is_statistic(variable)
        ):
            return ""
        if (stated := standard_name(variable)) not in ("", "unknown"):
            return "" if stated in ("longitude", "latitude") else stated
        by_names = convention.usual_names or not (
            convention.name or holdings.keys.ensemble.convention
        )
        options = [
            by_names and usual_quantity(name, holdings.units(name), deep) for deep in (False, True)
        ]
        try:
            node = holdings.variable(name) if any(options) else None
        except MissingError:
            return ""
        if node is None or node.mesh is None:
            return ""
        quantity = options[not node.layers.flat] or ""
        # On a map projection, `u` may be along the grid just as well.
        is_curved = len(node.mesh.shape) == 2 and not lies_in_rows(node.mesh)
        return "" if is_curved and "ward_" in quantity and "upward" not in quantity else quantity

    @cached_property
    def variables(self) -> dict[str, list[str]]:
        """By quantity: the analysed ones first, and then in the convention's order."""
        holdings, found = self.holdings, dict[str, list[str]]()
        entries = (holdings.convention.entry_for(name)[0] for name in holdings.dataset.variables)
        own = dict(zip(entries, holdings.dataset.variables, strict=True))
        listed = [own[name] for name in holdings.convention.variables if name in own]
        names = dict.fromkeys([*listed, *holdings.dataset.variables])
        for name in sorted(names, key=lambda name: name not in holdings.fields):
            quantity = self.quantity_of(name)
            # A grid file may be another day's state, of which only the ground is the members'.
            if quantity and (name not in holdings.from_grid_file or quantity in _OF_THE_GROUND):
                found.setdefault(quantity, []).append(name)
        return found

    def units(self, quantity: str) -> str | None:
        """The canonical ones; None for what is no standard name that the rules or files have."""
        quantity = ALIASES.get(quantity, quantity)
        if quantity in QUANTITIES:
            return QUANTITIES[quantity].units if QUANTITIES[quantity].observable else None
        names = self.variables.get(quantity)
        return canonical_units(quantity, self.holdings.units(names[0])) if names else None

    @cached_property
    def centres(self) -> Mesh | None:
        """The mesh of the temperature, or of what lies with it."""
        found = (found for quantity in _AT_CENTRES for found in self.direct(quantity))
        return next((found.node.mesh for found in found if found.node.mesh), None)

    def direct(self, quantity: str) -> Sequence[Found]:
        """Each way in which the files hold it, the best first."""
        if quantity not in self._found:
            holdings, found = self.holdings, list[Found]()
            self._lacks[quantity] = lacks = []
            if quantity == "surface_altitude" and (terrain := holdings.keys.grid.terrain):
                convert = to_metres(holdings.units(terrain) or "m")
                found += (
                    [Found(applied(convert, holdings.variable(terrain)), terrain)]
                    if convert is not None
                    else []
                )
            for name in self.variables.get(quantity, ()):
                try:
                    found += self._from_variable(quantity, name)
                except MissingError as error:
                    lacks.append(str(error))
            self._check_one(quantity, found)
            try:
                found += self._from_formula(quantity)
            except MissingError as error:
                lacks.append(str(error))
            entries = holdings.convention.variables.items()
            lacks += [
                name
                for name, entry in entries
                if entry.quantity == quantity
                and not variables_of(holdings.dataset, holdings.convention, name)
            ][:1]
            self._found[quantity] = found
        return self._found[quantity]

    def _from_variable(self, quantity: str, name: str) -> list[Found]:
        holdings = self.holdings
        height_m = screen_heights(holdings.dataset, [holdings.dataset.variables[name]]).get(name, 0)
        if holdings.variable(name).mesh is None or height_m > _HIGHEST_SCREEN_M:
            return []
        node = holdings.in_units(name, canonical_units(quantity, holdings.units(name)))
        if quantity == "sea_ice_area_fraction" and node.layers.count > 1:
            node = Computed(node.mesh, Layers(), _sum_of_categories, inputs=(node,))
        return [Found(node, name)]

    def _from_formula(self, quantity: str) -> list[Found]:
        formulas, lacking = self.holdings.convention.quantities.get(quantity, ()), []
        for formula in formulas:
            try:
                return [Found(self.holdings.formulas.node([formula]), f"{quantity} = {formula}")]
            except MissingError as error:
                lacking.append(str(error))
        if lacking:
            raise MissingError(" or ".join(dict.fromkeys(lacking)))
        return []

    def _check_one(self, quantity: str, found: Sequence[Found]) -> None:
        """Two variables that nothing ranks must not be taken one for the other."""
        holdings, listed = self.holdings, self.holdings.convention.variables
        unranked = [
            one
            for one in found
            if holdings.convention.entry_for(one.origin)[0] not in listed
            if one.origin != holdings.keys.grid.terrain
        ]
        for one, other in itertools.combinations(unranked, 2):
            best = next(first for first in found if first.node.layers == one.node.layers)
            alike = (one.origin in holdings.fields) == (other.origin in holdings.fields)
            if one is best and alike and one.node.layers == other.node.layers:
                raise InputError(
                    f"{holdings.dataset.label}: both {one.origin} and {other.origin} are"
                    f" {quantity}. Analyse only one, or observe one by its own name."
                )

    def lack(self, quantity: str) -> str:
        """The variables that would have given it, if a convention knows any."""
        self.direct(quantity)
        return " or ".join(dict.fromkeys(self._lacks[quantity]))

    def of_the_grid(self, quantity: str, mesh: Mesh) -> Node:
        """A position, or the direction of an axis: the files' own if they state it."""
        if quantity in ("longitude", "latitude"):
            own = mesh.x if quantity == "longitude" else mesh.y
            values = own if self.mover.geometry.sphere else np.full(mesh.size, np.nan)
            return Constant(mesh, Layers(), values[None])
        is_y = quantity == "grid_y_direction"
        for name, turn in ((quantity, 0.0), ("grid_x_direction", np.pi / 2)):
            for found in self.direct(name)[:1]:
                node = self.mover.on_mesh(found.node, mesh)
                return applied(partial(np.add, turn), node)
        if (angle := axis_direction(self.mover.geometry, mesh, -2 if is_y else -1)) is None:
            raise MissingError(quantity)
        return Constant(mesh, Layers(), angle[None])
