"""Results as plain data and as text."""
