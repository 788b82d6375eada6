"""What letkf itself does around an analysis: inflation, parameter estimation and bounds."""
