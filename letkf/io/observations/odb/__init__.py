"""ECMWF's ODB-2: frames of columns, with a row for each value."""
