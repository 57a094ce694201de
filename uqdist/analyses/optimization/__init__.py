"""The least or the greatest output over intervals."""
