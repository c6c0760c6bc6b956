"""The options of `design`, `frontier`, `recommend` and `evaluate`, as one value."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from optimize.channel import Dynamics
from optimize.errors import InputError, flag, one_of
from optimize.sdp.solvers import solver_named
from synth.budget import Budget
from synth.gateset import gate_named
from synth.objectives import COMPANIONS, OBJECTIVES, objective_named
from synth.objectives.base import Objective
from synth.problem import METHODS

if TYPE_CHECKING:
    from circuits.setting import Setting

LIMITS = tuple(limit.name for limit in fields(Budget))
HARDWARE = "errors", "backend", "process", "probe_qubit", "emulated"


@dataclass(frozen=True)
class Options:
    """What a user asked for, checked one by one. `design` describes each.

    Attributes:
        hardware: Those of `HARDWARE` that were given.
        names_tolerance: Whether the tolerance of the budget was given, and is not the default.
    """

    budget: Budget = field(default_factory=Budget)
    objective: Objective | None = None
    hardware: Mapping[str, Any] = field(default_factory=dict)
    names_tolerance: bool = False
    solver: str = "auto"
    gates: str | None = None
    method: str = "search"
    readout: str | None = None
    dynamic: bool = False
    measured: bool | None = None
    orders: Any = None

    def objective_for(self, channel: Dynamics) -> Objective | None:
        """Check the objective. Several parameters have a weight even if none was given."""
        objective = self.objective
        if objective is None and np.ndim(channel.phi):
            objective = objective_named({"weight": np.eye(np.size(channel.phi))})
        if objective is not None:
            objective.check(channel)
        return objective

    def setting(self, channel: Dynamics) -> "Setting":
        """Return where a circuit for this channel will run."""
        from circuits.setting import Setting  # Aer is slow to import

        objective = self.objective_for(channel)
        setting = Setting.checked(channel, objective, gates=self.gates, **self.hardware)
        return setting.offering(self.gates)


def _solver(name: Any) -> str:
    if (name := str(name).lower()) != "auto":
        solver_named(name)
    return str(name)


_CHECKS = {
    "solver": _solver,
    "gates": lambda value: gate_named(value).name,
    "method": lambda value: one_of("method", value, METHODS),
    "readout": lambda value: one_of("readout", value, ("search", "exact")),
    "dynamic": lambda value: flag("dynamic", value),
    "measured": lambda value: flag("measured", value),
    "orders": lambda value: value,
}


def checked_options(given: Mapping[str, Any], **own: Any) -> Options:
    """Check options by name, in any letter case. One that is None is left at its default.

    Args:
        given: Those that every entry point takes.
        own: Those that only this entry point takes.
    """
    for name in {"measured", "orders", "baseline"} & set(given):
        raise InputError(f"{name} is an option of design and frontier, and of no other function")
    if "dynamic" in given:
        raise InputError(
            "dynamic is an option of design alone, since a dynamic circuit has one size for its "
            "uses"
        )
    known = (*LIMITS, "solver", "gates", *HARDWARE, *OBJECTIVES, *COMPANIONS)
    named = own | {one_of("option", name, known): value for name, value in given.items()}
    named = {name: value for name, value in named.items() if value is not None}
    limits = {name: named.pop(name) for name in LIMITS if name in named}
    hardware = {name: named.pop(name) for name in HARDWARE if name in named}
    rest = {name: check(named.pop(name)) for name, check in _CHECKS.items() if name in named}
    return Options(
        Budget(**limits), objective_named(named), hardware, "tolerance" in limits, **rest
    )
