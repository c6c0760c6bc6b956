"""These are upper bounds on the QFI for any number of uses."""

from optimize.bounds.summary import Bounds, bounds, ceilings

__all__ = ["Bounds", "bounds", "ceilings"]
