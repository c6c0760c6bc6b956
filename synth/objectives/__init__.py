"""What a design is good at. An objective is one file here, and one line in `OBJECTIVES`."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from optimize.errors import InputError, one_of
from synth.objectives.base import Objective

# The keyword of `design` that asks for each, and where its class is.
OBJECTIVES = {
    "spread": "synth.objectives.spread:Spread",
    "drift": "synth.objectives.drift:UnderDrift",
}


def objective_named(options: Mapping[str, Any]) -> Objective | None:
    """The one that these keywords ask for. A value of None or 0 asks for none."""
    named = {one_of("option", name, OBJECTIVES): value for name, value in options.items()}
    made = (resolve_name(OBJECTIVES[k])(value) for k, value in named.items() if value is not None)
    if len(given := [objective for objective in made if objective.value != 0]) > 1:
        names = " and ".join(objective.option for objective in given)
        raise InputError(f"a design has one objective, so {names} do not go together")
    return given[0] if given else None
