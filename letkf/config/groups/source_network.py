"""The keys of &observations that describe a simulated network."""

from typing import Literal

from letkf.config.base import Group


class SourceNetwork(Group):
    """Where and when a twin experiment observes its nature run."""

    network: Literal["grid", "random", "clustered", "file"] | None = None
    """Draw the observations from a nature run, at these places."""
