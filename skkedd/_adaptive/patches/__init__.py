"""The kernels of a large table, each shared by a patch of neighbouring rows."""
