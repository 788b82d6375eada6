"""Ensembles in files: their formats, and how their variables lie on a grid."""
