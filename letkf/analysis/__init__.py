"""The third stage: a background and its departures in, the analysis out."""
