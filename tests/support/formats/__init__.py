"""Writers of made observation files."""
