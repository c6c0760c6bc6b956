"""This package finds the optimal strategy for a channel. Nothing here imports Qiskit.

Operators on several uses are ordered (in_1, out_1, in_2, out_2, ...), most significant first.
Equation numbers refer to Liu, Hu, Yuan and Yang, Phys. Rev. Lett. 130, 070803 (2023).
"""
