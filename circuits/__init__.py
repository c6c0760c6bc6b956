"""From gates to Qiskit: assembly, verification, export, devices and estimation."""
