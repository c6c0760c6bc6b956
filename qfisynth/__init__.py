"""Compile optimal quantum-metrology strategies into short, verified Qiskit circuits.

Each name is imported when first used, so that nobody waits for a solver or simulator unasked.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from circuits.simulation.chip import DriftedChip
    from optimize.algorithm import optimal_qfi
    from optimize.bounds import bounds
    from optimize.channel import Channel
    from optimize.channel.sequence import sequence
    from optimize.errors import InputError
    from optimize.risk.optimal import optimal_risk
    from qfisynth import channels, machines, plot
    from qfisynth._api.bounded import bounded_strategy
    from qfisynth._api.design import design, frontier
    from qfisynth._api.dilate import dilate
    from qfisynth._api.evaluate import evaluate
    from qfisynth._api.isometry import compile_isometry
    from qfisynth._drift.detuning import measure_detuning
    from qfisynth._drift.jobs import RunError
    from qfisynth._files.channel import load_channel
    from qfisynth._files.counts import load_counts
    from qfisynth._recommend.ranking import recommend
    from qfisynth._results.design import Design, load_design
    from qfisynth._sweep.run import sweep
    from qfisynth._sweep.table import load_sweep
    from qfisynth._witness.witness import load_witness
    from synth.noise import Errors
    from synth.objectives.drift import Drift

_HOMES = {
    "Channel": "optimize.channel",
    "Design": "qfisynth._results.design",
    "Drift": "synth.objectives.drift",
    "DriftedChip": "circuits.simulation.chip",
    "Errors": "synth.noise",
    "InputError": "optimize.errors",
    "RunError": "qfisynth._drift.jobs",
    "bounded_strategy": "qfisynth._api.bounded",
    "bounds": "optimize.bounds",
    "compile_isometry": "qfisynth._api.isometry",
    "design": "qfisynth._api.design",
    "dilate": "qfisynth._api.dilate",
    "evaluate": "qfisynth._api.evaluate",
    "frontier": "qfisynth._api.design",
    "load_channel": "qfisynth._files.channel",
    "load_counts": "qfisynth._files.counts",
    "load_design": "qfisynth._results.design",
    "load_sweep": "qfisynth._sweep.table",
    "load_witness": "qfisynth._witness.witness",
    "measure_detuning": "qfisynth._drift.detuning",
    "optimal_qfi": "optimize.algorithm",
    "optimal_risk": "optimize.risk.optimal",
    "recommend": "qfisynth._recommend.ranking",
    "sequence": "optimize.channel.sequence",
    "sweep": "qfisynth._sweep.run",
}
__all__ = [
    "Channel",
    "Design",
    "Drift",
    "DriftedChip",
    "Errors",
    "InputError",
    "RunError",
    "bounded_strategy",
    "bounds",
    "channels",
    "compile_isometry",
    "design",
    "dilate",
    "evaluate",
    "frontier",
    "load_channel",
    "load_counts",
    "load_design",
    "load_sweep",
    "load_witness",
    "machines",
    "measure_detuning",
    "optimal_qfi",
    "optimal_risk",
    "plot",
    "recommend",
    "sequence",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in __all__:
        return importlib.import_module(f"qfisynth.{name}")
    raise AttributeError(f"module 'qfisynth' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _require_own_packages() -> None:
    """A user's script may well be called optimize.py, and would hide our package.

    So would a folder of that name, from an editable install.
    """
    for name in ("optimize", "synth", "circuits"):
        spec = importlib.util.find_spec(name)
        if spec and not (spec.origin and (Path(spec.origin).parent / "py.typed").exists()):
            culprit = spec.origin or next(iter(spec.submodule_search_locations or [name]))
            raise ImportError(f"{culprit} hides qfisynth's package {name!r}; rename it")


_require_own_packages()
