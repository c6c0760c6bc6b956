"""This is the command line."""
