"""Clusters as the peaks of a density."""
