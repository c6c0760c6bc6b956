"""This is what to tell a user who wants a circuit for ICO."""

from optimize.algorithm import memory_needed, optimum_of
from optimize.channel import Dynamics


def ico_gap(channel: Dynamics, uses: int) -> str:
    """Say how much Sup gives up, if that takes only seconds to find."""
    if max(memory_needed(channel, uses, family) for family in ("sup", "ico")) > 1e8:
        return "`qfisynth qfi` gives the gap between the two."
    return gap_sentence(*(optimum_of(channel, uses, family).qfi for family in ("sup", "ico")))


def gap_sentence(sup: float, ico: float) -> str:
    if sup >= ico * (1 - 1e-6):
        return f"Sup reaches the same QFI, {sup:.8g}, so the gap is zero."
    return f"Sup reaches {sup:.8g} of {ico:.8g}, a gap of {100 * (1 - sup / ico):.2g}%."
