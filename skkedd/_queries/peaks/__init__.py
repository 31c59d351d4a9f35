"""The modes of a density, and whether real valleys part them."""
