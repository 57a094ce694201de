"""The probability of failure, with one module for each method."""
