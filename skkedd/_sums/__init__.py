"""Weighted sums of one function over points or pairs. No statistics live here."""
