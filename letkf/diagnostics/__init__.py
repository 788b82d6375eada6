"""Statistics, terminal output and the report."""
