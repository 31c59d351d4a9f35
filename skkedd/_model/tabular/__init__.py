"""The estimate of a table as it comes: typed columns, and a mixture over them."""
