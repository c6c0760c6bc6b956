"""The five families of strategies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from optimize.channel.process import Process
from optimize.channel.symmetry import Frame
from optimize.families import combs, processes, states, unequal
from optimize.families.base import Family

_Result = TypeVar("_Result")


def _alike(function: Callable[[Frame, int], _Result]) -> Callable[[Process], _Result]:
    return lambda process: function(process.frames[0], process.uses)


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


def family_for(process: Process, name: str) -> Family:
    """Equal, independent uses may be permuted, which reduces all families but Seq."""
    return (FAMILIES if process.plain else _UNEQUAL)[name]
