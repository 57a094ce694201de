"""What is uncertain, and its map to standard normal space."""
