"""What can become of an observation."""

from enum import IntEnum


class Fate(IntEnum):
    """The numbers and the lower-case names are stored in users' files: add, never change."""

    ASSIMILATED = 0  # also: not rejected so far
    MONITORED = 1
    MISSING_VALUE = 2
    BAD_ERROR = 3
    BAD_POSITION = 4
    INCOMING_QC = 5
    UNKNOWN_VARIABLE = 6
    OUTSIDE_WINDOW = 7
    OUT_OF_RANGE = 8
    BLACKLISTED = 9
    DUPLICATE = 10
    OUTSIDE_GRID = 11
    OUTSIDE_LEVELS = 12
    NO_VERTICAL_POSITION = 13
    MASKED = 14
    OPERATOR_FAILED = 15
    HEIGHT_MISMATCH = 16
    GROSS_ERROR = 17
    BUDDY_CHECK = 18
    THINNED = 19
    MERGED = 20
    NOT_SELECTED = 21
    NO_TIME = 22
    REDUNDANT = 23

    @property
    def label(self) -> str:
        """The name in outputs."""
        return self.name.lower()
