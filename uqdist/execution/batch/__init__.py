"""Batch systems. `cluster` and `workers` hold the shared code, and each system has a short module."""
