"""A Fisher information is put beside its baselines, as data and in words."""

import math
from collections.abc import Mapping
from typing import Any

from synth.tuning import TIE

_NAMES = {
    "ramsey": ("Ramsey", "Ramsey, repeated"),
    "ghz": ("GHZ", "a GHZ state"),
    "repetition": ("repetition", "plain repetition"),
    "echo": ("echoes", "a train of echoes"),
    "no_cnots": ("no CNOTs", "the same uses without CNOTs"),
    "shorter": ("shorter design", "a shorter design, repeated"),
    "best_wait": ("Ramsey at its best wait", "Ramsey at its best wait for as long"),
    "same_time": ("a lone probe for as long", "a plain experiment on the probe alone, for as long"),
    "split": ("split shots", "the best split of the shots among designs for one parameter"),
    "static": ("static design", "a static design, made without dynamic,"),
    "own": ("your own", "your own circuit"),
}
TITLES = {name: title for name, (_, title) in _NAMES.items()}
_TIMED = "best_wait", "same_time"
_BY_FORMULA = 0.995  # Ramsey's best wait is not simulated, and may look this much too good


def comparison(fisher: float, baselines: Mapping[str, float | None]) -> dict[str, Any]:
    known = {name: value for name, value in baselines.items() if value is not None}
    top = max(known.values())
    best = next(name for name, value in known.items() if value >= top * (1 - 1e-6))

    def gain(value: float) -> float | None:
        # A fringe this faint is rounding, as where only entanglement sees the signal.
        return fisher / value if value > 1e-12 * fisher > 0 else None

    fair = {
        name: value * (_BY_FORMULA if name == "best_wait" else 1) for name, value in known.items()
    }
    winner = max(fair, key=fair.__getitem__)
    return {
        "gain_on_best": gain(top),
        "best_baseline": best,
        "gain_per_second": gain(max(known.get(name, 0.0) for name in _TIMED)),
        "baselines": dict(baselines),
        "gain": gain(known["ramsey"]),
        "gain_db": decibels(gain(known["ramsey"])),
        "winning_baseline": winner if fair[winner] > fisher * (1 + TIE) > 0 else None,
    }


def decibels(gain: float | None) -> float | None:
    return gain and 10 * math.log10(gain)


def gain_text(gain: float) -> str:
    return f"{gain:.4g} ({round(decibels(gain) or 0, 2) + 0.0:+.2f} dB)"


def verdict(fisher: float, compared: Mapping[str, Any]) -> list[str]:
    """Return a sentence, if a baseline wins."""
    if (name := compared["winning_baseline"]) is None:
        return []
    value = compared["baselines"][name]
    return [f"{TITLES[name]} does better than this design: {value:.5g} against {fisher:.5g}"]


def leading_rows(compared: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not (gain := compared.get("gain_on_best")):
        return []
    rival = TITLES[compared["best_baseline"]].rstrip(",")
    return [("gain on best", f"{gain_text(gain)}, over {rival}")]


def baseline_rows(compared: Mapping[str, Any]) -> list[tuple[str, str]]:
    known = ((name, value) for name, value in compared["baselines"].items() if value is not None)
    gains = {"gain on Ramsey": compared["gain"], "gain per second": compared["gain_per_second"]}
    return [
        ("baselines", ", ".join(f"{_NAMES[name][0]} {value:.5g}" for name, value in known)),
        *((label, gain_text(gain)) for label, gain in gains.items() if gain),
    ]
