"""From a namelist to checked settings."""
