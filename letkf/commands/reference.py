"""`letkf reference`: every namelist key."""

from pathlib import Path

from letkf.config.base import Group
from letkf.config.loading import load_settings, settings_from
from letkf.config.reference import reference_page
from letkf.models.external import ExternalKeys
from letkf.models.lorenz96 import Lorenz96Keys
from letkf.models.shallow_water import ShallowWaterKeys


def print_reference(namelist: Path | None) -> None:
    """With a namelist, the keys of the parts that it names are listed too."""
    settings = load_settings(namelist) if namelist else settings_from({})
    models: dict[str, type[Group]] = {
        "lorenz96": Lorenz96Keys,
        "shallow_water": ShallowWaterKeys,
        "external": ExternalKeys,
    }
    print(reference_page(settings, models), end="")
