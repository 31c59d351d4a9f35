"""How usual a row is, for the outlier detector."""
