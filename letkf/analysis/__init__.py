"""The analysis step: localization, inflation and one file per method."""
