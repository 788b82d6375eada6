"""The first stage: where backgrounds come from, and where analyses go."""
