"""The choice of the uses, the wait and the design. It uses the core, which does not know it."""
