"""What the regressor and the classifier share: learning from the other columns."""
