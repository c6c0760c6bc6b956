"""From the counts of a run to φ."""
