"""`letkf tune`: settings that are scored by leave-one-out departures."""
