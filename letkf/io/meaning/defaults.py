"""The variables that are analysed when the namelist names none."""

import re
from collections.abc import Sequence

from letkf.conventions.schema import Convention
from letkf.derivation.nodes import MissingError
from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.horizontal import is_horizontal
from letkf.io.ensembles.valid_time import is_dated
from letkf.io.meaning.annotation import standard_name, variables_of
from letkf.io.meaning.holdings import Holdings
from letkf.io.meaning.levels import VerticalCoordinates
from letkf.io.meaning.quantities import HeldQuantities
from letkf.quantities.usual_names import usual_quantity

# What describes the grid or the time, and is no part of a state.
_NO_STATE = (
    r"surface_(altitude|geopotential)|(sea_floor|land|cell|forecast|model_level|grid_angle)_.*"
    r"|.*_(mask|coordinate|type|flag)|altitude|height|depth|time|realization|coriolis_parameter"
    r"|(ocean|atmosphere)_.*_coordinate.*|sea_area_fraction|angle_of_.*|unknown"
)


def _refusal(dataset: Dataset, convention: Convention) -> InputError:
    fields = [name for name, variable in dataset.variables.items() if len(variable.dims) > 1]
    cause = "it is of no model that letkf knows, and no field has a standard name"
    if convention.analyse:
        cause = f"it has none of {convention.name}'s {', '.join(convention.analyse[:8])}"
    return InputError(
        f"{dataset.label}: {cause}. Name the variables to analyse in ensemble.variables, from"
        f" {', '.join(fields[:30]) or 'those that it has'}."
    )


def _may_be_state(variable: Variable) -> bool:
    if not variable.dims or variable.dims == (variable.name,) or is_horizontal(variable):
        return False
    is_real = variable.dtype.kind == "f" or variable.packed
    usual = (usual_quantity(variable.name, variable.text("units"), deep) for deep in (True, False))
    return is_real and not is_dated(variable) and bool(standard_name(variable) or any(usual))


def candidates(first: Dataset, convention: Convention) -> tuple[list[str], bool]:
    """The names, and whether they are the convention's. Others must still prove to be fields."""
    named = [own for name in convention.analyse for own in variables_of(first, convention, name)]
    if named:
        return list(dict.fromkeys(named)), True
    declared = {name for v in first.variables.values() for name in v.text("coordinates").split()}
    found = [
        name for name, v in first.variables.items() if name not in declared and _may_be_state(v)
    ]
    found = [
        name for name in found if not re.fullmatch(_NO_STATE, standard_name(first.variables[name]))
    ]
    if not found:
        raise _refusal(first, convention)
    # The first tells the geometry, so it should be a proper field.
    return sorted(found, key=lambda name: -len(first.variables[name].dims)), False


def self_described(
    names: list[str], held: HeldQuantities, levels: VerticalCoordinates
) -> list[str]:
    """Those with a quantity, and with no levels or those of the kind that most have."""
    holdings, kinds = held.holdings, dict[str, str | None]()
    for name in (
        name for name in names if not re.fullmatch(f"{_NO_STATE}|", held.quantity_of(name))
    ):
        try:
            node = holdings.variable(name)
        except MissingError:
            continue
        if node.mesh is not None:
            coordinate = levels.find(name)
            kinds[name] = coordinate.kind if coordinate else None if node.layers.flat else ""
    if not kinds:
        holdings.place(names[0])  # which says what is wrong with its coordinates, if anything
        raise _refusal(holdings.dataset, holdings.convention)
    deepest = sorted(kinds, key=lambda name: -holdings.variable(name).layers.count)
    main = next((kinds[name] for name in deepest if kinds[name]), "")
    return [name for name in kinds if kinds[name] in (None, main)]


def computable(
    names: Sequence[str], holdings: Holdings, warnings: dict[str, str] | None
) -> list[str]:
    """Without the made variables that cannot be computed. Without `warnings`, such is refused."""
    kept = list(names)
    for name in (name for name in names if holdings.dataset.variables[name].made):
        try:
            holdings.made(name)
        except MissingError as error:
            text = f"{holdings.dataset.label} lacks {error}, so {name} cannot be computed"
            if warnings is None or len(kept) == 1:
                raise InputError(f"{text}. Add what is missing, or a grid.file.") from None
            warnings[f"made {name}"] = f"{text}, and is not analysed. Add that, or a grid.file."
            kept.remove(name)
    return kept
