"""The circuits that a search begins with."""
