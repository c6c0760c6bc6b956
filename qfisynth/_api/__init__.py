"""These are the public functions."""
