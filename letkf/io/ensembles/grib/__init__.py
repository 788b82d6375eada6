"""GRIB files as datasets."""
