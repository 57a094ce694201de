"""The active-learning loop that all adaptive estimates of a probability share."""
