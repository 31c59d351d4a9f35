"""The columns of a table: their types, their transformations and their features."""
