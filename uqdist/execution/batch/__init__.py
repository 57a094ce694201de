"""Batch systems: one core, and a short file for each scheduler."""
