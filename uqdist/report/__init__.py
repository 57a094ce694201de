"""The report: one HTML page, its live version, and its pictures."""
