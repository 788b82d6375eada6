"""What all stages of a run share: the ranks, the grid's slabs, the clock and the warnings."""
