"""The user's input, and the weighted sample that is made of it."""
