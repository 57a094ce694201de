"""Inputs that are given by measurements."""
