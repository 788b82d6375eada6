"""What must change with the analysed variables, for the model to start from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from letkf.conventions.schema import Convention
from letkf.derivation.formulas import names_in
from letkf.derivation.nodes import Evaluation, MissingError, Node, applied
from letkf.errors import InputError
from letkf.io.meaning.annotation import variables_of
from letkf.io.meaning.holdings import Holdings
from letkf.io.meaning.shared_edges import SharedEdges
from letkf.units.conversion import conversion

Fields = Mapping[str, np.ndarray]
"""Whole fields of one member, each (levels, columns)."""


@dataclass(frozen=True)
class _Mend:
    target: str
    node: Node
    follows: bool  # whether the target gets the node's increment, instead of its value
    formula: str


def evaluated(node: Node, fields: Fields) -> np.ndarray:
    """In all columns."""
    return Evaluation(lambda name, _: fields[name]).values(node)


def _all_names(
    convention: Convention, formulas: tuple[str, ...], above: frozenset[str]
) -> set[str]:
    names = {name for formula in formulas for name in names_in(formula)} - above
    inner = (
        _all_names(convention, convention.terms.get(name, ()), above | names) for name in names
    )
    return names.union(*inner)


class Mending:
    """A convention's `rebuild`, `follow` and `shared_edges`, where the analysis touches them."""

    def __init__(self, holdings: Holdings, warnings: dict[str, str]) -> None:
        self._holdings, self._warnings = holdings, warnings
        convention = holdings.convention
        self._mends: list[_Mend] = []
        for follows, table in ((False, convention.rebuild), (True, convention.follow)):
            for name, formulas in table.items():
                self._plan(name, formulas, follows)
        self._edges = self._shared_edges()

    def _plan(self, name: str, formulas: tuple[str, ...], follows: bool) -> None:
        holdings, variables = self._holdings, self._holdings.dataset.variables
        changed = {*holdings.fields, *self.targets}
        try:
            target = holdings.own_name(name)
        except MissingError:
            return
        if target in holdings.from_grid_file or variables[target].made:
            return
        try:
            node = holdings.mover.on(holdings.formulas.node(formulas), holdings.variable(target))
        except MissingError as error:
            names = _all_names(holdings.convention, formulas, frozenset())
            own = {v for n in names for v in variables_of(holdings.dataset, holdings.convention, n)}
            if own & changed and target not in changed:
                self._warnings[f"mend {target}"] = (
                    f"{holdings.dataset.label} lacks {error}, so {target} cannot follow the"
                    f" analysis. If {holdings.convention.name} starts from {target}, add that."
                )
            return
        if target in holdings.fields:
            made = [n for n in node.variables if variables[n].made and n in holdings.fields]
            if made and not follows:
                raise InputError(
                    f"ensemble.variables has both {target} and {made[0]}, from which that is"
                    " rebuilt. Analyse one of them."
                )
            return
        earlier = {name for mend in self._mends for name in mend.node.variables}
        if target not in {*node.variables, *earlier} and changed & set(node.variables):
            units = holdings.convention.entry_for(name)[1].units
            convert = units and holdings.units(target) and conversion(units, holdings.units(target))
            node = applied(convert, node) if convert else node
            self._mends.append(_Mend(target, node, follows, formulas[0]))

    def _shared_edges(self) -> SharedEdges | None:
        holdings, names = self._holdings, self._holdings.convention.shared_edges or ()
        analysed = [name for name in names if name in holdings.fields]
        meshes = {name: holdings.place(name).columns.mesh for name in analysed}
        if not any(mesh.tiles for mesh in meshes.values()):
            return None
        if len(analysed) < len(names):
            raise InputError(
                f"ensemble.variables must have both {' and '.join(names)} or neither, since two"
                " tiles hold the wind on their common edge under different names."
            )
        return SharedEdges(holdings.mover.geometry, meshes)

    @property
    def targets(self) -> list[str]:
        """The variables that change without being analysed."""
        return [mend.target for mend in self._mends]

    @property
    def variables(self) -> list[str]:
        """All whose background is needed."""
        inputs = (name for mend in self._mends for name in mend.node.variables)
        return sorted({*inputs, *self.targets, *(self._edges.names if self._edges else ())})

    def descriptions(self) -> list[str]:
        """A line for the user on each thing that is done."""
        lines = [
            f"{mend.target} {'gets the increment of' if mend.follows else 'is rebuilt as'}"
            f" {mend.formula} when the analysis is written."
            for mend in self._mends
        ]
        return lines + ["An edge that two tiles share gets the same increment in both."] * bool(
            self._edges
        )

    def changes(self, background: Fields, analysis: Fields) -> dict[str, np.ndarray]:
        """The new values of what must change. Where the analysis has changed nothing, none does."""
        changes = self._edges.reconciled(background, analysis) if self._edges else {}
        for mend in self._mends:
            old, own = evaluated(mend.node, background), background[mend.target]
            new = evaluated(mend.node, {**analysis, **changes})
            wanted = own + (new - old) if mend.follows else new
            is_changed = np.isfinite(new - old) & (new != old) & ~np.isnan(own)
            given = analysis[mend.target]  # which a user's function may have changed
            changes[mend.target] = np.where(is_changed & (given == own), wanted, given).astype(
                own.dtype
            )
        return changes
