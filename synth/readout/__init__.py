"""Readouts in closed form. Those that are fitted come from the search."""
