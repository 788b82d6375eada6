"""JEDI's IODA files, of version 1, 2 or 3."""

from letkf.io.observations.ioda.reader import IodaReader

__all__ = ["IodaReader"]
