"""The last stage: scores and files from a finished cycle, of which it changes nothing."""
