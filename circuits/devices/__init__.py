"""This says what a backend offers, where a circuit sits on it, and what noise it meets there."""
