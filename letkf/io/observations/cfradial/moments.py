"""Which of a radar's fields are radial velocities and reflectivities, and which is the best."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from letkf.io.dataset import Variable
from letkf.io.observations.cf.values import units_of
from letkf.quantities.table import QUANTITIES
from letkf.units.conversion import conversion
from letkf.units.spelling import standard

VELOCITY = "radial_velocity_of_scatterers_away_from_instrument"
REFLECTIVITY = "equivalent_reflectivity_factor"

_STANDARD_NAMES = {
    VELOCITY: r"(corrected_)?radial_velocity_of_scatterers_(away_from|toward)_instrument(_[hv])?",
    REFLECTIVITY: r"(corrected_|radar_)*equivalent_reflectivity_factor(_[hv])?",
}
_SHORT_NAMES = {
    VELOCITY: r"v|ve|vr|vel[hvc]?|vrad(d?[hv])?c?|vel_(f|corr|unf|dealiased)"
    r"|(corrected_|dealiased_|unfolded_|radial_|mean_doppler_)*velocity",
    REFLECTIVITY: r"dz|cz|ref|refl|z[hv]|t[hv]|dbt[hv]?|dbz[hv]?c?|dbz_(f|tot|corr)"
    r"|(corrected_|uncorrected_)?reflectivity(_horizontal)?|total_power",
}
# Writers often leave the standard name on what they have computed from a field.
_SOMETHING_ELSE = r"texture|simulated|clut|bias|noise|error|std|differen|xpol|cross|folds|mask"
_UNFILTERED = r"uncorrected|unfiltered|total|_tot\b|\braw|_raw|^(db)?t[hv]?\b|^u(dbz|vrad)"
_IMPROVED = r"corr|_cor\b|dealias|unfold|clean|_qc\b|_(f|unf)\b|^(vradd[hv]|cz|velc|dbzc)\b"
_VERTICAL = r"_vv?\b|vertical|^(dbz|dbt|z|t|vel|vradd?)vc?\b"


class Moment(NamedTuple):
    """`scale` brings the field into the quantity's units and sign."""

    quantity: str
    scale: float
    merit: tuple[bool, bool, bool, bool, int]


def own_name(field: Variable) -> str:
    """Without its sweep's group."""
    return field.name.rpartition("/")[2]


def moment_of(field: Variable) -> Moment | None:
    """None for any other field, and for one whose units do not fit."""
    name, stated = own_name(field).lower(), field.text("standard_name")
    units = units_of(field).replace("per seconds", "per second")
    for quantity, form in _STANDARD_NAMES.items():
        is_usual = bool(re.fullmatch(_SHORT_NAMES[quantity], name))
        is_stated = bool(re.fullmatch(form, stated))
        if not (is_stated or is_usual) or re.search(_SOMETHING_ELSE, name) or not units:
            continue
        if quantity == REFLECTIVITY:
            scale = 1.0 if standard(units) == "dBZ" or (is_stated and units == "dB") else None
        else:
            convert = conversion(units, QUANTITIES[quantity].units)
            scale = None if convert is None else convert.scale * (-1 if "toward" in stated else 1)
        if scale is None:
            continue
        said = f"{name} {stated}"
        is_raw = bool(re.search(_UNFILTERED, said))
        merit = (
            not is_raw,
            not re.search(_VERTICAL, said),
            not is_raw and bool(re.search(_IMPROVED, said)),
            is_usual,
            -len(name),
        )
        return Moment(quantity, scale, merit)
    return None


def best_fields(fields: Iterable[Variable]) -> dict[str, str]:
    """By quantity, the name of the field that stands for it."""
    moments = {own_name(field): moment for field in fields if (moment := moment_of(field))}
    ranked = sorted(moments, key=lambda name: moments[name].merit, reverse=True)
    return {moments[name].quantity: name for name in reversed(ranked)}
