"""A context is what a tooth knows of the flags so far: the latest few, the newest first."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.gates import Gates, branch

Context = tuple[int, ...]
WHOLE_HISTORY = 10  # uses up to which a tooth sees every flag


class Memory(NamedTuple):
    """A tooth looks back over so many flags, but no further than so many jumps."""

    flags: int
    jumps: int

    @classmethod
    def for_uses(cls, uses: int) -> "Memory":
        if uses <= WHOLE_HISTORY:
            return cls(uses, uses)
        return cls(10, 2) if uses <= 100 else cls(12, 1)

    def kept(self, context: Context) -> Context:
        jumps = [age for age, flag in enumerate(context) if flag][self.jumps - 1 :]
        return context[: min(self.flags, jumps[0] + 1 if jumps else self.flags)]


class Level(NamedTuple):
    """A level is one use's flag.

    With n contexts before it, case k has the flag k // n and context k % n.

    Attributes:
        cases: What the next tooth reads.
        targets: The number of the context that each case belongs to afterwards.
    """

    cases: list[Context]
    targets: Array


def levels_of(uses: int, memory: Memory) -> list[Level]:
    contexts: list[Context] = [()]
    levels: list[Level] = []
    for _ in range(uses):
        cases = [(flag, *context) for flag in (0, 1) for context in contexts]
        contexts = sorted({memory.kept(case) for case in cases})
        numbers = {context: number for number, context in enumerate(contexts)}
        levels.append(Level(cases, np.array([numbers[memory.kept(case)] for case in cases])))
    return levels


def decision_tree(cases: Mapping[Context, Gates], newest: int, seen: Context = ()) -> Gates:
    """Return branches that read the bits from `newest` down, until they have found their case."""
    if seen in cases:
        return cases[seen]
    zero, one = (decision_tree(cases, newest, (*seen, flag)) for flag in (0, 1))
    return branch(newest - len(seen), zero, one)
