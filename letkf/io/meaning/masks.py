"""Where a variable has no value: by masks that all members share, and by each member's layers."""

from collections.abc import Mapping

from letkf.derivation.formulas import parsed
from letkf.derivation.nodes import MissingError, Node
from letkf.errors import InputError
from letkf.io.dataset import free_sizes, numeric_variable
from letkf.io.ensembles.arrangement import Arrangement
from letkf.io.meaning.holdings import Holdings


def _fits(holdings: Holdings, mask: str, arrangement: Arrangement) -> bool:
    own = free_sizes(numeric_variable(holdings.dataset, mask), holdings.fixed)
    columns = {dim for dim in arrangement.columns.dims if arrangement.sizes[dim] > 1}
    return columns <= {dim for dim, size in own.items() if size > 1} <= set(arrangement.dims)


def fitting_masks(
    holdings: Holdings, arrangements: Mapping[str, Arrangement], warnings: dict[str, str] | None
) -> dict[str, list[str]]:
    """By variable, those of `grid.mask` that apply to it, or without that key the convention's.

    With `warnings`, each of the key's masks must fit some variable.
    """
    named, variables, masks = holdings.keys.grid.mask, holdings.dataset.variables, {}
    for name, arrangement in arrangements.items():
        options = named or holdings.points.masks(variables[name])
        masks[name] = [m for m in options if _fits(holdings, m, arrangement)][
            : None if named else 1
        ]
    for mask in named:
        if warnings is not None and not any(mask in fitting for fitting in masks.values()):
            dims = ", ".join(variables[mask].dims)
            text = f"grid.mask: {mask}({dims}) lies on the dimensions of no field"
            if not any(masks.values()):
                raise InputError(f"{text}. Give a mask on the grid of {holdings.dataset.label}.")
            warnings[text] = f"{text}, so it has no effect."
    return masks


def presence(holdings: Holdings, name: str) -> Node | None:
    """What is above 0 where a member has a variable; None where all members have it alike."""
    given = holdings.keys.present_where.get(name)
    formulas = (given,) if given else holdings.convention.entry_for(name)[1].present_where
    try:
        for formula in formulas:
            parsed(formula)
        node = holdings.formulas.node(formulas) if formulas else None
        return node and holdings.mover.on(node, holdings.variable(name))
    except MissingError as error:
        cause = f"{holdings.dataset.label} lacks {error}"
    except InputError:
        raise
    except ValueError as error:
        cause = str(error)
    if given:
        raise InputError(f"variable.present_where of {name}: {cause}. Correct it.")
    return None
