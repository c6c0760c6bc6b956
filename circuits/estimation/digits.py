"""Numbers with as many digits as their error calls for."""

import math


def to_precision(value: float, error: float) -> str:
    """Down to the second digit of the error."""
    if not value or not 0 < error < math.inf:
        return f"{value:.8g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(17, max(2, digits))}g}".rstrip(".")
