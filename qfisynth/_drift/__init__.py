"""The measurement of a detuning on a chip that drifts. It uses the core, which does not know it."""
