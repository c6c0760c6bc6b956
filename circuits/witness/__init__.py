"""A witness shows from counts alone that a circuit beats every strategy of a lesser family."""
