"""Background covariances for the methods without an ensemble: modelled, or as a full matrix."""
