"""Intervals, probability boxes, fuzzy numbers and Dempster-Shafer structures."""
