"""Sweeps over settings, uses and families."""
