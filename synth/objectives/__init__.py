"""What a design is good at."""
