"""The speeds and directions from which a file's winds and currents get their components."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from letkf.io.observations.cf.survey import Observed
from letkf.units.conversion import conversion

# By a direction's standard name: the flow, and whether it says where that goes.
_DIRECTIONS = {
    "wind_from_direction": ("wind", False),
    "wind_to_direction": ("wind", True),
    "sea_water_velocity_from_direction": ("sea_water_velocity", False),
    "sea_water_from_direction": ("sea_water_velocity", False),
    "sea_water_velocity_to_direction": ("sea_water_velocity", True),
    "sea_water_to_direction": ("sea_water_velocity", True),
    "direction_of_sea_water_velocity": ("sea_water_velocity", True),
}
_SPEEDS = {"wind_speed": "wind", "sea_water_speed": "sea_water_velocity"}


class Pair(NamedTuple):
    speed: Observed
    direction: Observed
    flow: str  # the components' standard names, after `eastward_` and `northward_`
    to_degrees: float
    is_reversed: bool  # whether the direction is that to which it goes


def _sensor(observed: Observed) -> str:
    """What is left of a name without its word for speed or direction."""
    form = r"speed|spd|(from_|to_)?dir(ection)?|^w[sd](?![a-z])"
    return re.sub(form, "", observed.variable.name.lower())


def pairs(found: Sequence[Observed], inferences: list[str]) -> Iterator[Pair]:
    """Those in the same places, unless the file has the components there."""
    for speed in found:
        if (flow := _SPEEDS.get(speed.measured.standard_name)) is None:
            continue
        beside = [other for other in found if other.layout == speed.layout]
        names = [other.measured.standard_name for other in beside]
        if f"eastward_{flow}" in names and f"northward_{flow}" in names:
            continue
        directions = [
            other
            for other, name in zip(beside, names, strict=True)
            if name in _DIRECTIONS and _DIRECTIONS[name][0] == flow
        ]
        if not directions:
            continue
        if len(directions) > 1 or names.count(speed.measured.standard_name) > 1:
            directions = [other for other in directions if _sensor(other) == _sensor(speed)]
        if len(directions) == 1:
            direction, units = directions[0], directions[0].measured.units
            convert = conversion(units, "degree") if re.match(r"(?i)deg|rad|°", units) else None
            said = direction.variable.text("long_name").lower()
            if convert is not None and not re.search(
                r"magnetic|relative to (the )?(ship|bow|platform)", said
            ):
                is_reversed = _DIRECTIONS[direction.measured.standard_name][1]
                yield Pair(speed, direction, flow, convert.scale, is_reversed)
                continue
        inferences.append(
            f"gives no components for {speed.variable.name}, since no one direction from true north"
            " clearly belongs to it"
        )
