"""This package turns a strategy into isometries, and those into gates. It has no Qiskit.

Qubit k is bit k of a basis index, as in Qiskit. The probe is on the first qubits.
"""
