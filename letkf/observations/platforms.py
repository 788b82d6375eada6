"""What carries an instrument, which decides an observation's default error."""

from enum import IntEnum


class Platform(IntEnum):
    """The lower-case names are stored in users' files: add, never change."""

    UNKNOWN = 0
    LAND_STATION = 1
    SHIP = 2
    BUOY = 3  # moored or drifting, and fixed platforms at sea
    SONDE = 4  # radiosondes, dropsondes and pilot balloons
    PROFILER = 5
    AIRCRAFT = 6
    SATELLITE_WIND = 7  # from the motion of clouds or water vapour
    SCATTEROMETER = 8
    RADIO_OCCULTATION = 9
    RADAR = 10
    OCEAN_PROFILE = 11  # floats, gliders, CTDs and XBTs
    SATELLITE_SST = 12  # retrievals, and analyses made from them

    @property
    def label(self) -> str:
        """The name in files."""
        return self.name.lower() if self else ""
