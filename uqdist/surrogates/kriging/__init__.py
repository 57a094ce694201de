"""Kriging, which is also called Gaussian process regression."""
