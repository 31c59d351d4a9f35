"""Cutting a large table into patches of neighbouring rows, and summarising each."""
