"""The five families of strategies."""

from functools import partial

from optimize.families import combs, processes, states
from optimize.families.base import Family


def _comb_family(title: str, superposed: bool) -> Family:
    return Family(
        title,
        partial(combs.formulate, superposed=superposed),
        partial(combs.memory, superposed=superposed),
        lambda uses: "io" * (uses - 1) + "i",
    )


FAMILIES = {
    "par": Family("Par", states.parallel, states.parallel_memory, lambda uses: "i" * uses),
    "seq": _comb_family("Seq", superposed=False),
    "swi": Family("SWI", states.switch, states.switch_memory, lambda uses: "i", tied=True),
    "sup": _comb_family("Sup", superposed=True),
    "ico": Family("ICO", processes.formulate, processes.memory, lambda uses: "io" * uses),
}
