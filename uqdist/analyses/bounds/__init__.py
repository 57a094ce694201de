"""Bounds on the failure probability, for imprecise inputs."""
