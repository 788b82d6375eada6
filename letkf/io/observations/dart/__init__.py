"""DART's observation sequences, text and binary."""

from letkf.io.observations.dart.reader import DartReader

__all__ = ["DartReader"]
