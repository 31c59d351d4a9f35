"""Reading a sample in chunks: from partial_fit, or from the partitions of dask."""
