"""Fields that follow from stored ones, as graphs that can be evaluated in any set of columns."""
