"""Why values are equal: rounding, repeated rows, heaping or a point mass."""
