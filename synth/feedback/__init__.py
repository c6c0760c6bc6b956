"""These strategies measure a flag after each use, and let its outcomes choose later gates."""
