"""The loops that the driver holds."""
