"""NetCDF products that are read by a description in TOML: one of ours, or a user's."""
