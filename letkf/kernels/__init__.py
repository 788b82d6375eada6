"""Compiled code: arrays in, arrays out; no MPI, files or settings."""
