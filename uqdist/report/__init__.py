"""What people see: one HTML page, the same page live, and its pictures."""
