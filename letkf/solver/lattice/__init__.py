"""The LETKF solved at the nodes of a lattice in physical space, and interpolated."""
