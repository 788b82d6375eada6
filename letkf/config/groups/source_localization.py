"""The keys of &observations that say how far a source reaches, and how its errors are correlated."""

from letkf.config.base import Group


class SourceLocalization(Group):
    """Keys that say how far a source reaches, and how its errors are correlated."""
