"""This is what the public functions return."""
