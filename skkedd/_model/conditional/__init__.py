"""The distribution of one column, given the others."""
