"""What the public estimators are made of: their shared methods, and their reading."""
