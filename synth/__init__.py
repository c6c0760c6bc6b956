"""From a strategy to isometries, and from isometries to gates. Nothing here imports Qiskit.

Qubit k is bit k of a basis index, as in Qiskit. The probe is on the first qubits.
"""
