"""Canonical low-rank approximations."""
