"""An objective says what a design is good at. Each is a file here, and a line in `OBJECTIVES`."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from optimize.errors import InputError, one_of
from synth.objectives.base import Objective

# The keyword of `design` that asks for each, and where its class is.
OBJECTIVES = {
    "spread": "synth.objectives.spread:Spread",
    "drift": "synth.objectives.drift:UnderDrift",
    "prior": "synth.objectives.prior:UnderPrior",
    "weight": "synth.objectives.weighted:Weighted",
}
COMPANIONS = {"cost": "prior"}  # further keywords, and the objective that takes each


def objective_named(options: Mapping[str, Any]) -> Objective | None:
    """Return the one that these keywords ask for. A value of None or 0 asks for none."""
    named = {
        one_of("option", name, [*OBJECTIVES, *COMPANIONS]): value for name, value in options.items()
    }
    named = {name: value for name, value in named.items() if value is not None}
    more = {name: named.pop(name) for name in COMPANIONS if name in named}
    if stray := [name for name in more if COMPANIONS[name] not in named]:
        raise InputError(f"{stray[0]} belongs to a {COMPANIONS[stray[0]]}, and there is none")
    made = (
        resolve_name(OBJECTIVES[name])(
            value, **{k: v for k, v in more.items() if COMPANIONS[k] == name}
        )
        for name, value in named.items()
    )
    if len(given := [objective for objective in made if objective.value != 0]) > 1:
        names = " and ".join(objective.option for objective in given)
        why = ", since drift counts the bias of a whole job at one value of one parameter"
        why *= any(objective.drift for objective in given)
        raise InputError(f"a design has one objective, so {names} do not go together{why}")
    return given[0] if given else None
