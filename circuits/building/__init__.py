"""This builds Qiskit circuits and QASM from gates."""
