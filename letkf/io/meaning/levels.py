"""A variable's vertical coordinate: by the namelist, by CF, or by its model's convention."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from letkf.derivation.formulas import combined
from letkf.derivation.nodes import Constant, Layers, MissingError, Node, applied, constant_values
from letkf.errors import InputError
from letkf.grid.fields import VerticalKind
from letkf.io.ensembles.vertical import Coordinate, Term
from letkf.io.meaning.parametric import parametric_coordinate
from letkf.io.meaning.quantities import HeldQuantities

_KINDS: dict[str, VerticalKind] = {
    "air_pressure": "pressure",
    "altitude": "height",
    "geopotential_height": "height",
    "depth": "height",
}


class VerticalCoordinates:
    """With `takes_defaults`, a convention's coordinate also replaces an axis that would do."""

    def __init__(
        self, held: HeldQuantities, takes_defaults: bool, warnings: dict[str, str]
    ) -> None:
        self._held, self._holdings = held, held.holdings
        self._takes_defaults, self._warnings = takes_defaults, warnings

    def find(self, name: str) -> Coordinate | None:
        """None where the levels have no position."""
        holdings = self._holdings
        keys, vertical = holdings.keys.grid, holdings.convention.vertical
        place = holdings.place(name)
        is_models = holdings.is_model_level(place.level_dim)
        try:
            own = holdings.level_finder.find(holdings.dataset.variables[name], place.level_dim)
        except InputError:
            named = keys.vertical or keys.surface_pressure
            if named or not is_models or not (found := self._of_convention(name)):
                raise
            return found
        if own and self._is_offset(name, own):
            own = replace(own, terms=(), node=self.as_node(name, own))
        if (own and (keys.vertical or keys.surface_pressure)) or (
            place.level_count == 1 and not is_models
        ):
            return own
        own = self._parametric(name, place.level_dim) or own
        hint = holdings.keys.vertical_hint
        if not is_models and own and self._takes_defaults and hint not in (None, own.kind):
            of_air = [q for q, kind in _KINDS.items() if kind == hint and q != "depth"]
            return self._of_quantities(name, of_air) or own
        if not is_models:
            return own or self._of_quantities(name, list(_KINDS))
        stays = own and (own.varies or not (vertical.nominal or self._takes_defaults))
        if stays and own and holdings.keys.vertical_hint in (None, own.kind):
            return own
        found = self._of_convention(name)
        if own and stays and not (found and len(vertical.quantities) > 1):
            return own
        if not found and (vertical.nominal or not own):
            lacks = ", ".join(filter(None, map(self._held.lack, vertical.quantities[:1])))
            outcome = f"the nominal {own.origin} places them" if own else "they have no position"
            self._warnings.setdefault(
                "convention's levels",
                f"{holdings.dataset.label} lacks {lacks or 'a formula'} for the levels of"
                f" {holdings.convention.name}, so {outcome}. Add what is missing, or a grid.file.",
            )
        return found or own

    def _is_offset(self, name: str, coordinate: Coordinate) -> bool:
        """Whether a term lies on other points, which the dimensions' lengths do not show."""
        own = self._holdings.place(name).columns
        for source in (source for _, source in coordinate.terms if source):
            with suppress(InputError):
                other = self._holdings.place(source).columns
                if other.dims != own.dims and other.mesh.array_shape == own.mesh.array_shape:
                    return True
        return False

    def _of_convention(self, name: str) -> Coordinate | None:
        quantities, hint = (
            self._holdings.convention.vertical.quantities,
            self._holdings.keys.vertical_hint,
        )
        return self._of_quantities(name, sorted(quantities, key=lambda q: _KINDS[q] != hint))

    def _of_quantities(self, name: str, quantities: list[str]) -> Coordinate | None:
        for quantity in quantities:
            for found in self._held.direct(quantity):
                node = applied(np.negative, found.node) if quantity == "depth" else found.node
                try:
                    if not node.layers.flat:
                        return self._placed(name, _KINDS[quantity], node, found.origin)
                except MissingError:
                    continue
        return None

    def _parametric(self, name: str, dim: str | None) -> Coordinate | None:
        variables = self._holdings.dataset.variables
        for axis in (v for v in variables.values() if dim in v.dims and "formula_terms" in v.attrs):
            try:
                if found := parametric_coordinate(self._holdings, axis):
                    return self._placed(name, *found, f"the formula_terms of {axis.name}")
            except MissingError as error:
                self._warnings[f"formula {axis.name}"] = (
                    f"{self._holdings.dataset.label} lacks {error}, so the formula_terms of"
                    f" {axis.name} are not used. Add the file that has it as grid.file."
                )
        return None

    def _placed(self, name: str, kind: VerticalKind, node: Node, origin: str) -> Coordinate:
        node = self._holdings.mover.on(node, self._holdings.variable(name))
        if node.mesh is None:
            terms: tuple[Term, ...] = ((constant_values(node)[:, 0], None),)
            return Coordinate(kind, terms, (), origin)
        return Coordinate(kind, (), (), origin, node)

    def as_node(self, name: str, coordinate: Coordinate) -> Node:
        """Any coordinate of a variable, to be evaluated in chosen columns."""
        if coordinate.node:
            return coordinate.node
        holdings, like = self._holdings, self._holdings.variable(name)

        def parts() -> Iterator[Node]:
            for factor, source in coordinate.terms:
                values = np.reshape(factor, (-1, 1)).astype(np.float64)
                part: Node = Constant(None, like.layers if len(values) > 1 else Layers(), values)
                if source:
                    there = holdings.mover.on(holdings.variable(source), like)
                    part = combined(holdings.mover, np.multiply, [there, part])
                yield part

        return combined(holdings.mover, lambda *terms: sum(terms), list(parts()))
