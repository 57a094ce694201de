"""The uncertain inputs, and their transformation to standard normal space."""
