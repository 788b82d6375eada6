"""NCEP's PREPBUFR: BUFR with its own tables, and with a stack of events for each value."""
