"""The analysis methods, a file each."""
