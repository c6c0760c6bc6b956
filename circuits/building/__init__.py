"""From gates to Qiskit circuits and QASM."""
