"""WMO BUFR, read by the kind of message.

Descriptors are written as numbers without leading zeros, so 12101 is WMO's 0 12 101.
"""

from letkf.io.observations.bufr.reader import BufrReader

__all__ = ["BufrReader"]
