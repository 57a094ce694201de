"""The zarr store: the only code that knows the format on disk."""
