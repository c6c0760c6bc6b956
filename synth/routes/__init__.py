"""A route leads from a problem to gates. `table.py` lists them, and `pipeline.py` runs them."""
