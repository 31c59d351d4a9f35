"""The estimate of a table as it comes: a mixture over its typed columns."""
