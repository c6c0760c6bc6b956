"""Numbers are printed with as many digits as their error calls for."""

import math

DETUNING_SIGN = "positive turns the qubit as rz does; on IBM, it is then above its drive"


def to_precision(value: float, error: float) -> str:
    """Print a value down to the second digit of the error."""
    if not value or not 0 < error < math.inf:
        return f"{value:.8g}"
    decimals = 1 - math.floor(math.log10(error))
    if 1e-5 < max(abs(value), error) < 1e15 and decimals < 17:
        return f"{round(value, decimals):.{max(0, decimals)}f}"
    return f"{value:.{min(16, max(1, decimals + math.floor(math.log10(abs(value)))))}e}"
