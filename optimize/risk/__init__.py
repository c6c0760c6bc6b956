"""This finds the least mean cost of an estimate, under a prior or of several parameters."""
