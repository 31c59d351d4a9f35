"""Reading what users pass, with a clear error for what cannot be read."""
