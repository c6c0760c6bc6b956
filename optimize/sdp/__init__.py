"""This is the semidefinite program that every family becomes, with solvers and a certificate."""
