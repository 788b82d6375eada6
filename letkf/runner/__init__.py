"""The cycle that strings the stages together, and the job around it."""
