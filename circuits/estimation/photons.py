"""Numbers of photons from a dim readout stand in for counts of one bit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from optimize.errors import InputError, whole_number

Brightness = tuple[float, float]  # the mean photons of one readout from |0⟩ and from |1⟩
_FORMS = (
    "give {'photons': total, 'shots': M}, or as 'photons' a list with the number of each shot, or "
    "a dict of how many shots gave each number"
)


def are_photons(counts: Any) -> bool:
    return isinstance(counts, Mapping) and "photons" in counts


def _required(brightness: Brightness | None) -> Brightness:
    if brightness is None:
        raise InputError("numbers of photons need a machine that has photons, such as nv_centre")
    return brightness


def photon_totals(counts: Mapping[str, Any]) -> tuple[int, int]:
    """Return the photons of all shots together, and the shots."""
    given, shots = counts["photons"], counts.get("shots")
    if set(counts) - {"photons", "shots"} or (np.isscalar(given) and shots is None):
        raise InputError(_FORMS)
    if np.isscalar(given):
        return _whole("photons", given), whole_number("shots", _whole("shots", shots), 1)
    try:
        each = given if isinstance(given, Mapping) else zip(*np.unique_counts(given), strict=True)
        pairs = [(_whole("photons", float(n)), _whole("shots", m)) for n, m in dict(each).items()]
    except (TypeError, ValueError) as error:
        raise InputError(f"{error}; {_FORMS}") from None
    if not (listed := sum(m for _, m in pairs)) or shots not in (None, listed):
        raise InputError(f"the photons are of {listed} shots" + f", and not {shots}" * bool(shots))
    return sum(n * m for n, m in pairs), listed


def _whole(name: str, value: Any) -> int:
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return whole_number(name, int(value) if whole else value, 0)


def as_bit_counts(counts: Mapping[str, Any], brightness: Brightness | None) -> dict[str, int]:
    """Return counts that say as much of the population, with the same mean and the same variance.

    The bit is 0 if any photon came. The numbers are Poisson's, with a mean for each level.
    """
    (bright, dark), (photons, shots) = _required(brightness), photon_totals(counts)
    share = (photons / shots - dark) / (bright - dark)
    kept = min(1.0, max(0.0, share))
    variance = (dark + kept * (bright - dark)) / (bright - dark) ** 2 + kept * (1 - kept)
    low, high = -math.expm1(-dark), -math.expm1(-bright)
    seen, expected = (low + one * (high - low) for one in (share, kept))
    alike = max(1, round(shots * expected * (1 - expected) / (variance * (high - low) ** 2 or 1)))
    lit = min(alike, max(0, round(alike * seen)))
    return {"0": lit, "1": alike - lit}


def drawn_photons(
    chance: float, shots: int, seed: int, brightness: Brightness | None
) -> dict[str, int]:
    """Simulate all photons of so many shots, where each has this chance of any."""
    (bright, dark), rng = _required(brightness), np.random.default_rng(seed)
    share = (chance + math.expm1(-dark)) / (math.exp(-dark) - math.exp(-bright))
    lit = int(rng.binomial(shots, min(1.0, max(0.0, share))))
    return {"photons": int(rng.poisson(lit * bright + (shots - lit) * dark)), "shots": shots}
