"""The only importer of mpi4py: slabs, transposes and routing."""
