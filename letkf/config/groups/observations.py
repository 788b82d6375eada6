"""The &observations group, which repeats once per source."""

from typing import Literal

from letkf.config.groups.source_files import SourceFiles
from letkf.config.groups.source_localization import SourceLocalization
from letkf.config.groups.source_network import SourceNetwork
from letkf.config.groups.source_operator import SourceOperator
from letkf.config.groups.source_quality import SourceQuality


class SourceSettings(SourceLocalization, SourceQuality, SourceOperator, SourceNetwork, SourceFiles):
    """One source of observations. The group repeats, once per source."""

    name: str | None = None
    """The source's name in statistics and messages. By default that of its first file."""

    use: Literal["assimilate", "monitor"] = "assimilate"
    """`monitor`: scored, never used."""
