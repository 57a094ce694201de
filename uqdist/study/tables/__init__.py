"""The one reader of users' tables: CSV, TSV and xlsx."""
