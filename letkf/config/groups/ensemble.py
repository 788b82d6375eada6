"""The &ensemble group."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainSerializer, ValidationInfo

from letkf.config.base import Many, NamelistPath, Time
from letkf.config.keys import Binding, Honoured, Keys, Needs

CONVENTIONS = ("wrf", "mpas", "fv3", "cam", "icon", "ifs", "roms", "mom6", "nemo", "scale")


def _name_or_path(path: Path, info: ValidationInfo) -> str | Path:
    """A name comes as a path too, in the namelist's folder."""
    is_bare = path.parent == Path((info.context or {}).get("folder", ".")).absolute()
    return path.name.lower() if is_bare and path.name.lower() in (*CONVENTIONS, "none") else path


_Convention = Annotated[
    NamelistPath, AfterValidator(_name_or_path), PlainSerializer(lambda value: value, Any)
]


class EnsembleSettings(Keys, group="ensemble"):
    """The members, and which of their variables are analysed."""

    files: Annotated[Many[NamelistPath], Needs("namelist", binding=True)] = ()
    """A file per member (patterns are taken in natural order: member2 before member10), or one
    file with a member dimension. With `{member}` in a pattern, a member is all the files that match
    with one value of it."""
    convention: Annotated[_Convention | None, Needs("layout")] = None
    """The model whose files these are, `none`, or the path of a convention file of your own.
    Absent: it is recognised from the files."""

    variables: Many[str] = ()
    """What is analysed; all else is carried over, but for what a convention changes with it.
    Absent: what the convention names, or
    else the variables with a standard name; with a model in Python, every variable on the grid."""

    members: int | None = Field(default=None, ge=1)
    """The number of members of a model's ensemble. With `files`, the number to expect."""

    control_file: Annotated[
        NamelistPath | None, Honoured("control"), Binding(), Needs("namelist", binding=True)
    ] = None
    """A control member, laid out like the others and updated with the ensemble's gain."""

    readers: Many[str] = ()
    """Readers of your own for files of fields, as `module:Class` or an installed name. They are
    asked before ours."""

    member_dimension: Annotated[str | None, Needs("member_dimension")] = None
    """The dimension that counts members, if it has none of the usual names."""

    time: Annotated[Time | None, Needs("chosen_time")] = None
    """Which time to take from files that hold several."""

    time_index: Annotated[int | None, Needs("several_times")] = Field(default=None, ge=1)
    """Instead of `time`: its number in the file, counted from 1."""
    increments: Annotated[bool, Needs("namelist"), Needs("model_files")] = False
    """Whether each member's increment is written too, into `analysis/increments/`, under the names
    that its model reads."""
    mend: Annotated[
        str | None, Needs("namelist", binding=True), Needs("model_files", binding=True)
    ] = None
    """A function of your own, as `module:function`, that corrects each member as it is written."""
    grib_analysis: Annotated[Literal["grib", "netcdf"] | None, Needs("grib")] = None
    """The format of the analysis of GRIB members. Absent: NetCDF where `variables` is given without
    `convention`, and otherwise GRIB."""
