"""The ways from a problem to gates. `table.py` says which are taken."""
