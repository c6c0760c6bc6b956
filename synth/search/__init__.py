"""Fit short circuits to the Fisher information itself."""
