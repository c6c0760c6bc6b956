"""Run circuits in Aer, to check everything else."""
