"""The keys of &observations that say how a source's quantity is computed from the model."""

from letkf.config.base import Group


class SourceOperator(Group):
    """Keys that say how a source's quantity is computed from the model."""
