"""The semidefinite program that every family becomes, its solvers and its certificate."""
