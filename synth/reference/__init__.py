"""These simulators are slow, plain NumPy. They share no code with the kernel or with Aer."""
