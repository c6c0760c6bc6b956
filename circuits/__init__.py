"""This package takes gates to Qiskit, for verification, export, devices and estimation."""
