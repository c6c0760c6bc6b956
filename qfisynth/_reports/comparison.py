"""A Fisher information beside its baselines, as data and in words."""

import math
from collections.abc import Mapping
from typing import Any

TITLES = {
    "ramsey": "Ramsey, repeated",
    "ghz": "a GHZ state",
    "no_cnots": "the same uses without CNOTs",
    "shorter": "a shorter design, repeated",
    "best_wait": "Ramsey at its best wait for as long",
    "split": "the best split of the shots among designs for one parameter",
    "static": "a static design, made without dynamic,",
}
_BY_FORMULA = 0.995  # Ramsey's best wait is not simulated, and may look this much too good
_TIE = 1e-3  # a search that prices its CNOTs gives up this much on purpose


def comparison(fisher: float, baselines: Mapping[str, float | None]) -> dict[str, Any]:
    known = {name: value for name, value in baselines.items() if value is not None}
    known |= {name: known[name] * _BY_FORMULA for name in {"best_wait"} & set(known)}
    best, ramsey = max(known, key=known.__getitem__), known["ramsey"]
    # A Ramsey fringe this faint is rounding, as where only entanglement sees the signal.
    gain = fisher / ramsey if ramsey > 1e-12 * fisher > 0 else None
    return {
        "baselines": dict(baselines),
        "gain": gain,
        "gain_db": gain and 10 * math.log10(gain),
        "winning_baseline": best if known[best] > fisher * (1 + _TIE) > 0 else None,
    }


def verdict(fisher: float, compared: Mapping[str, Any]) -> list[str]:
    """A sentence, if a baseline wins."""
    if (name := compared["winning_baseline"]) is None:
        return []
    value = compared["baselines"][name]
    return [f"{TITLES[name]} does better than this design: {value:.5g} against {fisher:.5g}"]


def baseline_rows(compared: Mapping[str, Any]) -> list[tuple[str, str]]:
    labels = {"ramsey": "Ramsey", "ghz": "GHZ", "no_cnots": "no CNOTs", "shorter": "shorter design"}
    labels |= {
        "best_wait": "Ramsey at its best wait",
        "static": "static design",
        "split": "split shots",
    }
    known = ((name, value) for name, value in compared["baselines"].items() if value is not None)
    rows = [("baselines", ", ".join(f"{labels[name]} {value:.5g}" for name, value in known))]
    if compared["gain"]:
        rows.append(("gain on Ramsey", f"{compared['gain']:.4g} ({compared['gain_db']:+.2f} dB)"))
    return rows
