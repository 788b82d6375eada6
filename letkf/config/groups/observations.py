"""The &observations group, which repeats once per source."""

from typing import Literal

from letkf.config.groups.source_files import SourceFiles
from letkf.config.groups.source_localization import SourceLocalization
from letkf.config.groups.source_network import SourceNetwork
from letkf.config.groups.source_operator import SourceOperator
from letkf.config.groups.source_quality import SourceQuality
from letkf.config.groups.source_withholding import SourceWithholding


class SourceSettings(
    SourceWithholding, SourceLocalization, SourceQuality, SourceOperator, SourceNetwork, SourceFiles
):
    """One source of observations. The group repeats, once per source."""

    name: str | None = None
    """The source's name in statistics and messages. By default that of its first file."""

    use: Literal["assimilate", "monitor"] = "assimilate"
    """`monitor`: scored, never used."""

    @property
    def withholds(self) -> bool:
        """Whether some of its stations make a `WithheldSource`."""
        is_asked = bool(self.withhold or self.withhold_share)
        return is_asked and self.use == "assimilate" and not self.network


class WithheldSource(SourceSettings):
    """The withheld stations of the source with the number `origin`, from 0.

    They are read, screened and compared as that source's are. Nothing that depends on the
    background or on other observations is done to them, since it would shape their scores.
    """

    origin: int

    @classmethod
    def of(cls, source: SourceSettings, origin: int) -> "WithheldSource":
        """For a source that `withholds`."""
        kept = {
            *SourceFiles.model_fields,
            *SourceOperator.model_fields,
            *SourceWithholding.model_fields,
            *("valid_min", "valid_max", "blacklist", "blacklist_file", "drop_duplicates"),
        }
        keys = {key: getattr(source, key) for key in kept & source.model_fields_set}
        return cls.model_construct(**keys, use="monitor", origin=origin)
