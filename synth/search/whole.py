"""This search values a whole circuit without errors, with SWITCH and readout, by its bits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from synth.gates import Gates, Pair, cnot_count, merged, qubits_for, relabelled
from synth.search import models
from synth.search.ansatz import Ansatz, turned
from synth.search.bits import Mixing, flag_bits, marks_of, mixing_of, sorting_gates
from synth.search.curvature import dual_for, has_dual
from synth.search.kernel import GATE, USE
from synth.search.space import Search, skeleton_of
from synth.search.starts.flags import with_flags
from synth.search.starts.lengthen import Train
from synth.search.task import Task, build_task
from synth.strategy import GateStrategy
from synth.switch import switch_cnots
from synth.tuning import floor_for
from synth.uses.frames import Use

_TO_Y = np.array([[1, -1j]]) / 2**0.5


@dataclass(frozen=True, eq=False)
class WholeSearch(Search):
    """This search values a circuit by the Fisher information of its bits.

    A real circuit with an imaginary derivative ends in reading its first qubit along Y.

    Attributes:
        flags: Whether each use has a flag, which is the lowest bit of its Kraus operator's number.
    """

    flags: bool = False

    @cached_property
    def mixing(self) -> Mixing | None:
        blank = self.problem.blank
        return mixing_of(blank, self._rank, flagged=self.flags) if blank.switched else None

    @property
    def _rank(self) -> int:
        return int(self.use.steps[0].shape[1])

    @cached_property
    def fixed_cnots(self) -> int:
        """Return the gates that every circuit has, and that the search does not see."""
        problem, flags = self.problem, range(self.problem.uses * self.flags)
        blank = replace(problem.blank, width=len(flags))
        sorting = sorting_gates(blank, flags) if blank.switched else ()
        return 2 * len(flags) + cnot_count(sorting) + switch_cnots(blank, problem.channel)

    @property
    def room(self) -> int:
        """Return the number of qubits that the flags leave to the search."""
        flags = self.problem.uses * self.flags
        return len(self.problem.best_qubits(len(self.qubits) + flags)) - flags

    @property
    def corrections(self) -> dict[int, list[Pair]]:
        """List, for each tooth after a use, the gates by which its flag flips the probe back."""
        uses, stride = self.problem.uses, qubits_for(self._rank)
        if self.problem.family == "par":
            return {uses: [(-1 - stride * (uses - 1 - use), use) for use in range(uses)]}
        return {use + 1: [(-1, 0)] for use in range(uses) if self.problem.family != "swi"}

    def teeth_task(self, goal: float) -> Task:
        """Make the task of the teeth alone, for their QFI."""
        task = super().task(goal)
        return replace(task, max_cnots=task.max_cnots - self.fixed_cnots, fit_work=1.0, dual=None)

    def task(self, goal: float = math.inf, repeats: Sequence[int] = (), spare: int = 99) -> Task:
        problem, uses, model = self.problem, self.problem.uses, self.purified()
        teeth = uses if problem.family in ("seq", "sup") else 1
        skeleton = bare = skeleton_of(self.use, uses, problem.family)
        ending = turned(range(bare.width))
        bits: list[Sequence[int]] = flag_bits(self._rank, uses) if self.flags else [()] * (uses + 1)
        if self.mixing:
            model = model._replace(mixing=self.mixing.matrix.astype(model.start.dtype))
            # Flags can control a tooth of their own before they are sorted.
            ending = [*ending * self.flags, (USE, 0, 0), *ending]
            bits.append(range(self.mixing.bits))
        skeleton, dual = bare.then(Ansatz.of(ending, bare.width, self.use.real)), None
        if bits[-1]:
            columns = model.widths(len(skeleton.uses))[-1] // 2
            model = model._replace(marks=marks_of(columns, bits[-1]))
        elif not self.use.real and has_dual(model, uses, teeth):
            dual = cache(partial(dual_for, model, bare, teeth, bare.width))
        return build_task(
            problem.budget,
            models.scored(model, floor_for(problem.budget.tolerance)),
            skeleton,
            goal,
            min(bare.width + spare, self.room),
            max_cnots=problem.budget.most_cnots - self.fixed_cnots,
            edges=None if self.flags else problem.pairs(self.qubits),
            bits=tuple(bits) if bits[-1] else (),
            gate=self.gate,
            dual=dual,
        )

    def strategy(
        self,
        circuit: Ansatz | Train,
        uses: int = 0,
        teeth: Sequence[Gates] = (),
        read: bool = True,
    ) -> GateStrategy:
        ansatz = circuit.ansatz if isinstance(circuit, Train) else circuit
        problem, count = self.problem, self.problem.uses
        flags = range(ansatz.width, ansatz.width + count * self.flags)
        blank = replace(problem.blank, width=flags.stop)
        if not teeth:
            cut = ansatz.uses[-1] if self.mixing else len(ansatz.ops)
            head, tail = (
                ansatz.rearranged(np.arange(len(ansatz.ops))[part])
                for part in (slice(cut), slice(cut + 1, None))
            )
            head = with_flags(head, stride=qubits_for(self._rank)) if flags else head
            head = head.unframed(self.use)
            tail = replace(tail, columns=tail.columns.astype(complex))
            if self.use.sign < 0:
                tail = tail.then(Ansatz(np.array([[GATE, 0, 0]]), _TO_Y, 1))
            *teeth, last = head.teeth(self.gate)
            # After the SWITCH, bit k is read on the k-th of the flags and the controls.
            places = [*range(ansatz.width), *reversed(range(flags.start, blank.system))]
            sorting = sorting_gates(blank, flags) if self.mixing else ()
            teeth = [
                *teeth,
                merged((*last, *sorting, *relabelled(tail.teeth(self.gate)[0], places))),
            ]
        on_a_map = problem.budget.coupling_map is not None and not self.flags
        return replace(
            blank,
            teeth=tuple(teeth[: 1 if problem.family == "par" else count]),
            layout=self.qubits[: blank.width] * on_a_map,
            readout=teeth[-1],
        )


def whole_search(search: Search, use: Use, *, flags: bool = False) -> WholeSearch:
    """Prepare a search on the same qubits. Its gates are complex if its SWITCH needs that."""
    whole = WholeSearch(search.problem, search.qubits, use, search.unit, flags=flags)
    if whole.mixing and whole.mixing.matrix.dtype == complex:
        return replace(whole, use=use.complex())
    return whole
