"""From raw columns to typed ones, and to the features that the tasks use."""
