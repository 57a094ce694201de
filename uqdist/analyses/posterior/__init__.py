"""Bayesian updating: inputs, outputs and Pf, given observations."""
