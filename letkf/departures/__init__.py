"""The second stage: a background in, checked departures out."""
