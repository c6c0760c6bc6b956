"""Each pass of a search takes an archive of circuits, and returns one."""

import math
from collections.abc import Callable
from typing import NamedTuple

from synth.pool import Pool
from synth.search.archive import Archive
from synth.tuning import START_SHARE

Pass = Callable[[Archive, Pool], Archive]


class Step(NamedTuple):
    """A pass in a recipe's list.

    Attributes:
        when: It runs if the goal has been reached (True), if it has not (False), or always.
        share: The most that it may spend, of the recipe's work and of the time that is left.
    """

    run: Pass
    when: bool | None = None
    share: float = math.inf


def run_steps(found: Archive, pool: Pool, work: float, *steps: Step) -> Archive:
    """Run each step whose condition holds, within its share of the work."""
    for step in steps:
        if step.when in (None, found.reached):
            with pool.at_most(step.share * work, min(1.0, max(step.share, START_SHARE))):
                found = step.run(found, pool)
    return found
