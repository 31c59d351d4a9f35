"""The sample: its rows, their summary in bins, its boundary, scale and ties."""
