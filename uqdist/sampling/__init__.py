"""Sampling designs, and estimators of a probability that work on any vectorised function."""
