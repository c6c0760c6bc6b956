"""Bring a strategy onto a coupling map, by moving qubits next to each other."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from optimize.errors import InputError
from synth.budget import Budget
from synth.gates import Gate, Gates, GateWriter, Pair, cnot_count, u3_matrix
from synth.gateset import HADAMARD
from synth.strategy import GateStrategy, Measure, Slot, Switch, unknown_step

_TRIALS, _TRIAL_CNOTS = 200, 6000  # placements to try, and CNOTs in all of them: about a second


class _Router:
    """A router writes gates on places of the map, and knows which qubit each of those holds."""

    def __init__(self, edges: Sequence[Pair], places: list[int], rng: np.random.Generator) -> None:
        self._rng, self._writer = rng, GateWriter()
        self._place, self._written = list[int](), list[Gate]()
        self.extend(edges, places)
        self._swaps: list[Pair] = []
        # A qubit that is still in |0⟩ is cheaper to move, so its first gates are held back.
        self._blank: dict[int, list[Gate]] = {}

    def extend(self, edges: Sequence[Pair], places: Iterable[int]) -> None:
        """Take in further qubits at these places. Only edges among all places so far are used."""
        self._place += places
        self._edges = {pair for pair in edges if max(pair) < len(self._place)}
        links = np.zeros((len(self._place),) * 2)
        for pair in self._edges:
            links[pair] = 1
        self._before = shortest_path(links, directed=False, return_predecessors=True)[1]

    def start_blank(self) -> None:
        self._blank = {qubit: [] for qubit in range(len(self._place))}

    def write(self, gate: Gate) -> None:
        first = gate.qubits[0]
        if gate.name == "cx":
            self._join(*gate.qubits)
            self.wake(gate.qubits)
            self._cx(*(self._place[qubit] for qubit in gate.qubits))
        elif first in self._blank:
            self._blank[first].append(gate)
        elif gate.name == "u3":
            self._writer.single(self._place[first], u3_matrix(*gate.angles))
        else:
            self._written += [*self._writer.finish(), gate._replace(qubits=(self._place[first],))]
            self._writer = GateWriter()

    def wake(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            for gate in self._blank.pop(qubit, ()):
                self.write(gate)

    def send_home(self, probes: int) -> None:
        """One probe takes the shortest way. Several could push each other off, so they retrace."""
        while self._place[:probes] != list(range(probes)):
            here = self._place[0]
            self._swap(*((here, self._next(here, 0)) if probes == 1 else self._swaps.pop()))
        self._swaps.clear()

    def finish(self) -> Gates:
        gates = (*self._written, *self._writer.finish())
        self._written, self._writer = [], GateWriter()
        return gates

    def _next(self, here: int, goal: int) -> int:
        if (place := int(self._before[goal, here])) < 0:
            raise InputError("coupling_map does not connect the qubits that this circuit needs")
        return place

    def _join(self, *qubits: int) -> None:
        while True:
            here, goal = (self._place[qubit] for qubit in qubits[:: self._rng.choice([1, -1])])
            if (place := self._next(here, goal)) == goal:
                return
            self._swap(here, place)
            self._swaps.append((here, place))

    def _swap(self, first: int, second: int) -> None:
        a, b = self._place.index(first), self._place.index(second)
        if a in self._blank:
            first, second, a, b = second, first, b, a
        count = 0 if a in self._blank else 2 if b in self._blank else 3
        for pair in [(first, second), (second, first), (first, second)][:count]:
            self._cx(*pair)
        self._place[a], self._place[b] = second, first

    def _cx(self, control: int, target: int) -> None:
        if (control, target) in self._edges:
            self._writer.cx(control, target)
            return
        self._writer.single(target, HADAMARD)
        self._writer.cz(target, control)
        self._writer.single(target, HADAMARD)


def onto_map(strategy: GateStrategy, edges: Sequence[Pair], width: int) -> GateStrategy:
    """Return the same state but for the order of its ancillas, with every CNOT on an edge.

    The edges join `width` places. Every probe is in its own place during each use.
    """
    if width < strategy.width:
        raise InputError(f"coupling_map reaches {width} qubits, and {strategy.width} are needed")
    rng = np.random.default_rng(0)
    trials = range(max(1, min(_TRIALS, _TRIAL_CNOTS // (strategy.own_cnots + 1))))
    routed = (_routed(strategy, edges, width, rng) for _ in trials)
    return min(routed, key=lambda trial: trial.own_cnots)


def _routed(
    strategy: GateStrategy, edges: Sequence[Pair], width: int, rng: np.random.Generator
) -> GateStrategy:
    probes, teeth, readout = strategy.probes, [], None
    others = [
        *rng.permutation(range(probes, strategy.width)).tolist(),
        *range(strategy.width, width),
    ]
    router = _Router(edges, [*range(probes), *others], rng)
    router.start_blank()
    for step in strategy.steps():
        if isinstance(step, Gate):
            router.write(step)
        elif isinstance(step, Slot):
            router.wake(range(probes))
            router.send_home(probes)
            teeth.append(router.finish())
        elif isinstance(step, Measure):
            router.wake(step.qubits)
            readout = router.finish()
        elif not isinstance(step, Switch):
            raise unknown_step(step)
        elif strategy.wiring and not step.opens:
            router.extend(edges, range(width, strategy.system))
    gates = itertools.chain(*teeth, () if strategy.wiring else readout or ())
    used = max([strategy.width, *(max(gate.qubits) + 1 for gate in gates)])
    return replace(strategy, width=used, teeth=tuple(teeth), readout=readout)


def within_budget(strategy: GateStrategy, budget: Budget) -> GateStrategy:
    """Bring the teeth onto the budget's map, if it has one. They must then keep its limits."""
    if budget.coupling_map is not None and strategy.width <= (budget.max_qubits or strategy.width):
        layout = budget.layout(strategy.probes, strategy.width)
        routed = onto_map(strategy, budget.edges_among(layout) or (), len(layout))
        strategy = replace(routed, layout=tuple(layout))
    if strategy.cnots > budget.most_cnots or strategy.width > (budget.max_qubits or strategy.width):
        raise InputError(
            f"it takes {strategy.cnots} CNOTs on {strategy.width} qubits, which the budget does "
            "not allow"
        )
    return strategy


def there_and_back(gates: Gates, edges: Sequence[Pair], width: int, kept: int) -> Gates:
    """Route gates on so many places, and bring the first `kept` qubits back to their own."""

    def routed(seed: int) -> Gates:
        router = _Router(edges, list(range(width)), np.random.default_rng(seed))
        for gate in gates:
            router.write(gate)
        router.send_home(kept)
        return router.finish()

    trials = max(1, min(_TRIALS, _TRIAL_CNOTS // (5 * cnot_count(gates) + 1)))
    return min(map(routed, range(trials)), key=cnot_count)


def readout_onto_map(gates: Gates, edges: Sequence[Pair], width: int) -> Gates:
    """Route a readout. All qubits are measured after it, so their order does not matter."""
    router = _Router(edges, list(range(width)), np.random.default_rng(0))
    for gate in gates:
        router.write(gate)
    return router.finish()
