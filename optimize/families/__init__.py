"""This holds the five families of strategies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from optimize.channel.run import Run
from optimize.channel.symmetry import Frame
from optimize.families import combs, processes, states, unequal
from optimize.families.base import Family

_Result = TypeVar("_Result")


def _alike(function: Callable[[Frame, int], _Result]) -> Callable[[Run], _Result]:
    return lambda run: function(run.frames[0], run.uses)


def _every_leg(uses: int) -> str:
    return "io" * uses


def _comb_family(title: str, superposed: bool) -> Family:
    return Family(
        title,
        partial(combs.formulate, superposed=superposed),
        partial(combs.memory, superposed=superposed),
        lambda uses: "io" * (uses - 1) + "i",
    )


FAMILIES = {
    "par": Family(
        "Par", _alike(states.parallel), _alike(states.parallel_memory), lambda uses: "i" * uses
    ),
    "seq": _comb_family("Seq", superposed=False),
    "swi": Family(
        "SWI", _alike(states.switch), _alike(states.switch_memory), lambda uses: "i", tied=True
    ),
    "sup": _comb_family("Sup", superposed=True),
    "ico": Family("ICO", _alike(processes.formulate), _alike(processes.memory), _every_leg),
}
_UNEQUAL = {
    "par": replace(FAMILIES["par"], formulate=unequal.parallel, memory=unequal.parallel_memory),
    "seq": FAMILIES["seq"],
    "swi": Family("SWI", unequal.switch, unequal.switch_memory, _every_leg, tied=True),
    "sup": replace(FAMILIES["sup"], legs=_every_leg),
    "ico": Family("ICO", unequal.indefinite, unequal.indefinite_memory, _every_leg),
}


def family_for(run: Run, name: str) -> Family:
    """Equal, independent uses may be permuted, which reduces all families but Seq."""
    if run.orders and name == "swi":
        return replace(
            FAMILIES[name], formulate=states.among_orders, memory=states.among_orders_memory
        )
    return (FAMILIES if run.plain else _UNEQUAL)[name]
