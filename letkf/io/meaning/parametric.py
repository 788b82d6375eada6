"""CF's parametric vertical coordinates that are no plain sum of a level's and a column's term."""

import re
from dataclasses import dataclass

from letkf.derivation.formulas import Formulas, names_in
from letkf.derivation.nodes import MissingError, Node, number
from letkf.grid.fields import VerticalKind
from letkf.io.dataset import Variable
from letkf.io.meaning.holdings import Holdings


@dataclass(frozen=True)
class _Form:
    kind: VerticalKind
    formula: str
    with_units: tuple[str, ...]  # the terms that are in Pa or m


_STRETCHING = "((1 - b) * sinh(a * s) / sinh(a) + b * (tanh(a * (s + 0.5)) / tanh(a / 2) - 1) / 2)"
_DIVIDE = "((z1 + z2) / 2 + (z1 - z2) / 2 * tanh(2 * a / (z1 - z2) * (depth - href)))"
_OF_SEA = ("eta", "depth", "depth_c", "zlev", "z1", "z2", "href")
# CF's appendix D. In the sea, eta is taken off, since a depth counts from the surface as it is.
_FORMS = {
    "atmosphere_ln_pressure": _Form("pressure", "p0 * exp(-lev)", ("p0",)),
    "atmosphere_sleve": _Form(
        "height", "a * ztop + b1 * zsurf1 + b2 * zsurf2", ("ztop", "zsurf1", "zsurf2")
    ),
    "ocean_sigma": _Form("height", "(depth + eta) * sigma", _OF_SEA),
    "ocean_s": _Form(
        "height", f"eta * s + depth_c * s + (depth - depth_c) * {_STRETCHING}", _OF_SEA
    ),
    "ocean_s_g1": _Form(
        "height", "(depth + eta) * (depth_c * s + (depth - depth_c) * C) / depth", _OF_SEA
    ),
    "ocean_s_g2": _Form(
        "height", "(depth + eta) * (depth_c * s + depth * C) / (depth_c + depth)", _OF_SEA
    ),
    "ocean_sigma_z": _Form(
        "height",
        "where(where(nsigma > 0, level_number(sigma) <= nsigma, sigma == sigma),"
        " (minimum(depth_c, depth) + eta) * sigma, -abs(zlev) - eta)",
        _OF_SEA,
    ),
    "ocean_double_sigma": _Form(
        "height",
        f"-abs(where(level_number(sigma) <= k_c, sigma * {_DIVIDE},"
        f" {_DIVIDE} + (sigma - 1) * (depth - {_DIVIDE})))",
        _OF_SEA,
    ),
}


def parametric_coordinate(holdings: Holdings, axis: Variable) -> tuple[VerticalKind, Node] | None:
    """In Pa or metres upwards, if `axis` states such a one. A term that it leaves out is 0."""
    stem = axis.text("standard_name").replace("/general", "").replace("_coordinate", "")
    terms = dict(re.findall(r"(\w+):\s*(\S+)", axis.text("formula_terms")))
    if (form := _FORMS.get(stem)) is None or not terms:
        return None
    for key in terms.keys() - names_in(form.formula):
        raise MissingError(f"a meaning for the term '{key}' in {axis.name}:formula_terms")

    def term(key: str) -> Node:
        if key not in terms:
            return number(0)
        holdings.variable(terms[key])
        units = ("Pa" if form.kind == "pressure" else "m") if key in form.with_units else ""
        return holdings.in_units(terms[key], units)

    return form.kind, Formulas(holdings.mover, term, {}).node([form.formula])
