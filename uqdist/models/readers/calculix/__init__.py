"""CalculiX results by quantity, component and set, from .dat and .frd files."""
