"""This puts a channel's uses on qubits, in the forms that the simulators and the search read."""
