"""These readouts have a closed form. Those that are fitted come from the search."""
