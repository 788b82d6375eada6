"""Choosing a recipe for each kind of observation that is not just a variable at its own level."""

import re
from collections.abc import Sequence

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.keys import ObservingKeys
from letkf.derivation.nodes import MissingError
from letkf.derivation.recipes import Recipe, Way
from letkf.derivation.search import is_flat
from letkf.errors import InputError
from letkf.io.meaning.planner import OF_STATIONS, Planner
from letkf.observations.fates import Fate
from letkf.observations.located import kinds_among
from letkf.observations.operators import OF_THE_VARIABLE
from letkf.observations.placement import Choices, Placement, placements
from letkf.observations.redundancy import drop_redundant, offered_ways
from letkf.observations.table import Observations, distinct_rows
from letkf.quantities.table import ALIASES

# WRF's θ − 300 K comes near no air temperature below the stratosphere.
_COLDEST_K, _TROPOPAUSE_PA, _TROPOPAUSE_M = 150.0, 20000.0, 11000.0
_OWN_COORDINATE = {"pressure": "air_pressure", "height": "altitude|geopotential.*|depth"}


def _computed(table: Observations) -> np.ndarray:
    """A mask of the rows whose H(x) is wanted, and not in their file."""
    return table.usable & np.isnan(table.hx).all(axis=1)


def _rename(table: Observations, rows: np.ndarray, name: str) -> None:
    width = max(table.variable.itemsize, len(name.encode()))
    table.variable = table.variable.astype(f"S{width}")
    table.variable[rows] = name.encode()


def _named_as_temperatures(table: Observations) -> np.ndarray:
    """A mask of the rows whose type says so."""
    named = np.zeros(len(table), dtype=bool)
    for kind, rows in distinct_rows(table.kind):
        if b"temp" in kind.lower() and not re.search(b"pot|theta|pert", kind.lower()):
            named |= rows
    return named


class Chooser:
    """All ranks plan alike, and have the domain hold the variables that the recipes read."""

    def __init__(self, domain: Domain, keys: ObservingKeys, planner: Planner) -> None:
        self._domain, self._keys, self._planner, grid = domain, keys, planner, domain.grid
        partial = any(field.partial for field in grid.analysed)
        self._sources = [
            number
            for number, source in enumerate(keys.sources)
            if source.operator in OF_THE_VARIABLE
            # A network of the model's own variables is made on their levels, and needs nothing.
            if source.network in (None, "file")
            or partial
            or set(source.variable) - set(grid.fields)
        ]

    def choose(self, tables: Sequence[Observations], cycle: int) -> Choices:
        """`tables` has this rank's rows of each source. A variable may be renamed in it."""
        domain, choices, mine = self._domain, dict[tuple[int, str, Placement], Recipe | Fate](), []
        if not self._sources:
            return choices
        for number in self._sources:
            table = tables[number]
            self._mend_names(number, table)
            for _, variable, rows in kinds_among(table, _computed(table)):
                mine += [(number, variable, placement) for placement, _ in placements(table, rows)]
        needs = sorted({need for part in domain.comm.allgather(mine) for need in part})
        given = domain.comm.sum(np.array([t.hx.size > 0 for t in tables], np.int64))
        offered = domain.comm.sum(np.array([t.offered.any() for t in tables], np.int64))
        repeating = {
            n: list(offered_ways(tables[n], domain.grid)) for n, some in enumerate(offered) if some
        }
        lacks: list[tuple[int, str, str]] = []
        by_name = {
            *np.flatnonzero(given),
            *(n for n, name, _ in needs if name in domain.grid.fields),
        }
        for number, variable, placement in needs:
            derives = self._keys.takes_derived or domain.sources[number].monitored
            choice: Recipe | Fate | None
            try:
                if variable in domain.grid.fields:
                    choice = self._for_field(variable, placement) if derives else None
                elif domain.grid.quantity_units(variable) is None:
                    choice = None
                else:
                    choice = self._for_quantity(
                        number, variable, placement, tables[number], derives
                    )
            except MissingError as error:
                lacks.append((number, variable, str(error)))
                choice = None
            if choice is not None:
                choices[number, variable, placement] = choice
        usable = {n: self._computable(n, tables[n], choices) for n in repeating}
        by_name |= {n for n, rows in usable.items() if domain.comm.any(bool(rows.any()))}
        for number, variable, lack in lacks:
            self._report(number, variable, lack, number in by_name, cycle)
        for number, found in repeating.items():
            wanted = usable[number] & tables[number].usable
            drop_redundant(domain.comm, tables[number], [(w, rows & wanted) for w, rows in found])
        recipes = [choice for choice in choices.values() if isinstance(choice, Recipe)]
        domain.hold(
            sorted({n for r in recipes for n in r.variables}), [r.meshes[0] for r in recipes]
        )
        return choices

    def _computable(self, number: int, table: Observations, choices: Choices) -> np.ndarray:
        """A mask of the rows that have a recipe, or are one of the model's variables."""
        mask = np.zeros(len(table), dtype=bool)
        for _, variable, rows in kinds_among(table, _computed(table)):
            for placement, alike in placements(table, rows):
                has_recipe = isinstance(choices.get((number, variable, placement)), Recipe)
                mask[alike] = has_recipe or variable in self._domain.grid.fields
        return mask

    def _mend_names(self, number: int, table: Observations) -> None:
        domain, source = self._domain, self._keys.sources[number]
        for name in (name for name in domain.grid.fields if not source.network):
            if quantity := self._planner.mistaken_for(name):
                rows = _computed(table) & (table.variable == name.encode())
                named = rows & _named_as_temperatures(table)
                is_low = (table.pressure > _TROPOPAUSE_PA) | (table.height < _TROPOPAUSE_M)
                low = rows & ~named & is_low
                masks = (named, low, low & (table.value > _COLDEST_K))
                by_type, judged, warm = domain.comm.sum(
                    np.array([np.count_nonzero(m) for m in masks])
                )
                if by_type or warm > judged / 2:
                    _rename(table, rows if warm > judged / 2 else named, quantity)
                    domain.warnings.add(
                        f"'{domain.sources[number].name}' has temperatures under the name {name},"
                        f" which in this model is no temperature. They are taken as {quantity}:"
                        " call them so."
                    )

    def _ways(self, placement: Placement) -> list[Way]:
        """The grid's own coordinate first."""
        ways: list[Way] = ["pressure", "height"]
        ways.sort(key=lambda way: way != (self._domain.grid.vertical or way))
        return [way for way in ways if getattr(placement, way)]

    def _for_field(self, name: str, placement: Placement) -> Recipe | None:
        grid, field, ways = self._domain.grid, self._domain.grid.fields[name], self._ways(placement)
        if not ways or field.levels.count == 1 or not field.levels.placed:
            return None
        if ways[0] == grid.vertical and not field.partial:
            return None
        try:
            return self._described(name, self._planner.recipe(name, ways[0]))
        except MissingError:
            return None

    def _for_quantity(
        self, number: int, variable: str, placement: Placement, table: Observations, derives: bool
    ) -> Recipe | Fate | None:
        if not derives:
            self._as_variable(variable, placement, table)
            return None
        quantity, lacking = ALIASES.get(variable, variable), dict[Way, str]()
        ways = [w for w in self._ways(placement) if not re.fullmatch(_OWN_COORDINATE[w], quantity)]
        if is_flat(quantity) or not (placement.pressure or placement.height):
            ways = ["surface"]
        elif placement.near_ground:
            ways = ["surface", *ways]
        station = placement.elevation or (placement.height and quantity == "surface_air_pressure")
        for way in ways:
            try:
                recipe = self._planner.recipe(variable, way, station)
            except MissingError as error:
                lacking[way] = str(error)
                continue
            if recipe.of_station and not recipe.terrain:
                self._domain.warnings.add(
                    f"{variable} is not corrected for the stations' heights, since the model's"
                    " files have no surface_altitude. Name it in grid.terrain."
                )
            return self._described(variable, recipe)
        other = self._planner.placed_otherwise(variable, ways)
        if other is None:
            raise MissingError(list(lacking.values())[-1])
        return Fate.OUTSIDE_LEVELS if other == "surface" else Fate.NO_VERTICAL_POSITION

    def _as_variable(self, quantity: str, placement: Placement, table: Observations) -> None:
        """For a method whose background errors are those of the model's variables."""
        is_aloft = (placement.pressure or placement.height) and not is_flat(quantity)
        flat = [False] if is_aloft else [True]
        name, convert = self._planner.same_variable(
            quantity, [True, False] if placement.near_ground else flat
        )
        rows = np.flatnonzero(_computed(table) & (table.variable == quantity.encode()))
        rows = dict(placements(table, rows)).get(placement, rows[:0])
        is_station_pressure = placement.elevation and quantity == "surface_air_pressure"
        if is_station_pressure and self._domain.comm.any(bool(table.offered[rows].any())):
            # Ten metres between the station and the model's ground outweigh its error.
            self._domain.warnings.add(
                f"With this method, {quantity} cannot be corrected for the stations' heights, so it"
                " is not used unasked. The operator 'surface_pressure' does that."
            )
            rows = rows[~table.offered[rows]]
            if not self._domain.comm.any(bool(len(rows))):
                return
        if (
            placement.elevation
            and self._domain.grid.fields[name].levels.count == 1
            and quantity in OF_STATIONS
        ):
            self._domain.warnings.add(
                f"With this method, {quantity} is not corrected for the stations' heights. The"
                " operators 'surface_temperature' and 'surface_pressure' do that."
            )
        _rename(table, rows, name)
        table.value[rows] = convert(table.value[rows])
        table.error_std[rows] *= abs(convert.scale)
        self._domain.inferences.add(f"{quantity} is the model's {name} ({convert}).")

    def _described(self, variable: str, recipe: Recipe) -> Recipe:
        where = "at the surface" if recipe.way == "surface" else f"by {recipe.way}"
        if recipe.description:
            self._domain.inferences.add(f"{variable} {where} comes from {recipe.description}.")
        return recipe

    def _report(self, number: int, variable: str, lack: str, has_others: bool, cycle: int) -> None:
        """`has_others` says that the source has rows which serve without this quantity."""
        name, source = self._domain.sources[number].name, self._keys.sources[number]
        text = (
            f"&observations '{name}': {variable} cannot be derived. The members' files lack {lack}."
        )
        if cycle == 1 and (variable in source.variable or not has_others):
            raise InputError(
                f"{text} Add that to them, or choose other quantities with `variable`."
            )
        self._domain.warnings.add(f"{text} Those observations are left out.", f"{name} {variable}")
