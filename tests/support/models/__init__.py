"""Small ensembles in the layouts of real models. Nothing here imports letkf."""
