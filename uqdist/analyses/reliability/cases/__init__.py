"""Several probabilities from one surrogate: of several conditions, and at several values of an input."""
