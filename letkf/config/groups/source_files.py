"""The keys of &observations that say how to read a source's files."""

from pydantic import Field

from letkf.config.base import Group, Many, NamelistPath


class SourceFiles(Group):
    """Where a source's observations are stored, and what their columns mean."""

    files: Many[NamelistPath] = ()
    """Files or patterns, in any readable format."""

    variable: Many[str] = ()
    """The model variables that are observed."""

    error_std: Many[float] = Field(default=())
    """The error's standard deviation: one value, or one per `variable`."""
