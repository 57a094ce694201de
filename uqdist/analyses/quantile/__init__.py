"""Quantiles by active learning."""
