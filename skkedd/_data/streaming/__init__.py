"""Rows that come in chunks, from partial_fit or from dask, and their summary."""
