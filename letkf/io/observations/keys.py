"""From the settings to the readers of a source."""

from letkf.config.doors import READER
from letkf.config.settings import Settings
from letkf.io.reader import Reader, giving


def source_readers(settings: Settings, number: int) -> list[Reader]:
    """The readers of one source, each with that source's keys."""
    named = settings.observations[number].readers
    return giving(
        "observations", settings.parts(READER, named, number), named, "observations.readers"
    )
