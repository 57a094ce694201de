"""Polynomial chaos NARX models of time histories under a known excitation."""
