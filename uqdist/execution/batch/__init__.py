"""Batch systems. Each has a short module, and the other modules are shared by all."""
