"""Bounds on the probability of failure, for imprecise inputs."""
