"""Backends: what they offer, where a circuit sits on one, and the noise that it meets there."""
