"""Circuits that are written down from a formula or a small fit, with no search of layouts."""
