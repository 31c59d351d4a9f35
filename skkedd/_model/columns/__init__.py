"""What all estimates of a table share: its columns, typed and transformed."""
