"""The gates after the last use, which bring the information into the measured bits."""
