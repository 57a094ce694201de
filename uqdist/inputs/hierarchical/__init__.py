"""Bayesian hierarchical inputs: parameters that have distributions of their own."""
