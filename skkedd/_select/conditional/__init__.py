"""Learning how a number or a class depends on the other columns."""
