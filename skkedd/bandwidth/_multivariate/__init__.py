"""Choosing one bandwidth, or one matrix, for several features."""
