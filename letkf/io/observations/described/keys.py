"""The key that names a description."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer, ValidationInfo

from letkf.config.base import NamelistPath
from letkf.config.groups.source_files import GENERATED
from letkf.config.keys import Keys

PRODUCTS = (
    "argo",
    "en4",
    "ghrsst",
    "ghrsst_l4",
    "oisst",
    "nemo_feedback",
    "madis_maritime",
    "madis_surface",
    "madis_sonde",
    "madis_aircraft",
    "madis_profiler",
    "madis_satellite_wind",
)
"""Those in the folder `products`. A file is compared with them in this order."""


def _name_or_path(path: Path, info: ValidationInfo) -> str | Path:
    """A name comes as a path too, in the namelist's folder."""
    is_bare = path.parent == Path((info.context or {}).get("folder", ".")).absolute()
    return path.name.lower() if is_bare and path.name.lower() in PRODUCTS else path


_Choice = Annotated[
    NamelistPath, AfterValidator(_name_or_path), PlainSerializer(lambda value: value, Any)
]


class DescriptionKeys(Keys, group="observations"):
    description: Annotated[_Choice | None, GENERATED] = None
    """How to read a NetCDF product: the path of a description of your own, or the name of one of
    ours. Absent: it is recognised from the file."""
