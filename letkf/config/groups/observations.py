"""The &observations group, which repeats once per source."""

from typing import Literal

from letkf.config.groups.source_files import SourceFiles
from letkf.config.groups.source_network import SourceNetwork


class SourceSettings(SourceNetwork, SourceFiles):
    """One source of observations. The group repeats, once per source."""

    name: str | None = None
    """The source's name in statistics and messages. By default that of its first file."""

    use: Literal["assimilate", "monitor"] = "assimilate"
    """`monitor`: scored, never used."""
