"""Designs, and estimators on any vectorised function."""
