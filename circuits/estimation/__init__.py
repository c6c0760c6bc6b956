"""This estimates φ from the counts of a run."""
