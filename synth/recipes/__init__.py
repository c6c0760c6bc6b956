"""Ways to search for circuits. `table.py` says which of them serve a problem."""
