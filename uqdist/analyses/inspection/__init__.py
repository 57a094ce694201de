"""Inspections that find damage before it fails."""
