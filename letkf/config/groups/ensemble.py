"""The &ensemble group."""

from typing import Annotated

from pydantic import Field

from letkf.config.base import Many, NamelistPath, Time
from letkf.config.keys import Binding, Honoured, Keys, Needs


class EnsembleSettings(Keys, group="ensemble"):
    """The members, and which of their variables are analysed."""

    files: Annotated[Many[NamelistPath], Needs("namelist", binding=True)] = ()
    """A file per member (patterns are taken in natural order: member2 before member10), or one
    file with a member dimension."""

    variables: Many[str] = ()
    """What is analysed; all else is carried over unchanged. With `&model`, by default every
    variable on the grid."""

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
