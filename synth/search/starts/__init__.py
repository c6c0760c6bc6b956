"""A start is a circuit that a search begins with."""
