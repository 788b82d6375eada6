"""A weather radar's sweeps in CfRadial 1, CfRadial 2 and WMO's FM 301."""
