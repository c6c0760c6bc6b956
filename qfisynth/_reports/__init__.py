"""This writes results as plain data and as text."""
