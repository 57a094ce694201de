"""Fragility curves: the probability of each damage state against an intensity."""
