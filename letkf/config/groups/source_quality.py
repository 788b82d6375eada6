"""The keys of &observations that control the quality of a source."""

from letkf.config.base import Group


class SourceQuality(Group):
    """Keys that control the quality of a source."""
