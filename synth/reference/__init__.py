"""Slow, plain simulators in NumPy. They share no code with the kernel or with Aer."""
