"""The &grid group."""

from pydantic import Field, PositiveFloat

from letkf.config.base import Group, Many


class GridSettings(Group):
    """What the ensemble's files do not say about their grid."""

    period: Many[PositiveFloat] = Field(default=(), max_length=2)
    """Cartesian grids: the length after which each axis (x, then y) wraps. Absent: no wrap."""
