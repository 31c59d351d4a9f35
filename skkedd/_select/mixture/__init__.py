"""Learning the kernels of a table's mixture, by leave-one-out likelihood."""
