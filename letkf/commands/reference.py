"""`letkf reference`: every namelist key."""

from dataclasses import replace
from pathlib import Path

from letkf.config.base import Group
from letkf.config.loading import named_parts, settings_from
from letkf.config.reference import reference_page
from letkf.models.external import ExternalKeys
from letkf.models.lorenz96 import Lorenz96Keys
from letkf.models.lorenz96_layers import Lorenz96LayersKeys
from letkf.models.shallow_water import ShallowWaterKeys
from letkf.models.speedy import SpeedyKeys


def print_reference(namelist: Path | None) -> None:
    """With a namelist, the keys of the parts that it names are listed too."""
    settings = settings_from({})
    if namelist:
        settings = replace(settings, classes={**settings.classes, **named_parts(namelist)})
    models: dict[str, type[Group]] = {
        "lorenz96": Lorenz96Keys,
        "lorenz96_layers": Lorenz96LayersKeys,
        "shallow_water": ShallowWaterKeys,
        "speedy": SpeedyKeys,
        "external": ExternalKeys,
    }
    print(reference_page(settings, models), end="")
