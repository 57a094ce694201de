"""Evaluation of the model: look a point up in the store, or else run it on a worker and record the result."""
