"""What the selectors are made of: problems, searches, pilots and diagnostics."""
