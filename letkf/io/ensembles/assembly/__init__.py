"""One dataset from the several files of one model state."""
