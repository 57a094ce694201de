"""Outputs and verdicts from the files that a solver leaves."""
