"""Probability distributions of single inputs."""
