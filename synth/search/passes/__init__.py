"""Each pass of a search takes an archive of circuits, and returns one."""

import math
from collections.abc import Callable
from typing import NamedTuple

from synth.search.archive import Archive
from synth.search.walkers import WalkerPool

Pass = Callable[[Archive, WalkerPool], Archive]


class Step(NamedTuple):
    """A step is a pass in a route's list.

    Attributes:
        when: It runs if the goal has been reached (True), if it has not (False), or always.
        work, time_share: The most that it may spend, and its share of the time that is left.
    """

    run: Pass
    when: bool | None = None
    work: float = math.inf
    time_share: float = 1.0


def run_steps(found: Archive, pool: WalkerPool, *steps: Step) -> Archive:
    for step in steps:
        if step.when in (None, found.reached):
            with pool.at_most(step.work, step.time_share):
                found = step.run(found, pool)
    return found
