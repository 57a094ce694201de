"""One run of one black box."""
