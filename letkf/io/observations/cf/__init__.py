"""Observations in any NetCDF file that follows the CF conventions."""
