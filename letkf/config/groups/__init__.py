"""The schema: one file per namelist group."""
