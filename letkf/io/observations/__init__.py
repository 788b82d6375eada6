"""Observation files: a reader per format."""
