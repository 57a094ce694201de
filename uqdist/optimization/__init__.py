"""Optimisation on any vectorised function."""
