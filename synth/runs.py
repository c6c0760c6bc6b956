"""A shot that holds several independent runs: how to join them, and how to tell them apart again.

The runs of Par lie side by side. Those of Seq follow each other on the same qubits, which are
measured and reset in between. Their Fisher informations add, so nothing wide is ever simulated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from optimize.channel import Dynamics
from optimize.channel.dynamics import is_plain
from synth.gates import Gate, Gates, relabelled
from synth.strategy import GateStrategy

_NARROW = 6  # qubits, up to which runs side by side are simulated as one, even under errors


class Run(NamedTuple):
    """One run of a shot, and the bit of the shot's outcome that holds each of its own."""

    strategy: GateStrategy
    bits: Sequence[int]


def in_one_shot(runs: Sequence[GateStrategy]) -> GateStrategy:
    """Join strategies of one family, each of which has a readout and measures only at its end."""
    runs = sorted(runs, key=lambda run: run.width)
    whole = replace(runs[-1], uses=sum(run.uses for run in runs))
    return _side_by_side(whole, runs) if whole.family == "par" else _in_turn(whole, runs)


def _side_by_side(whole: GateStrategy, runs: Sequence[GateStrategy]) -> GateStrategy:
    tooth: Gates = ()
    readout: Gates = ()
    probe = 0
    ancilla = whole.probes
    for run in runs:
        ancillas = range(ancilla, ancilla + run.width - run.probes)
        places = [*range(probe, probe + run.probes), *ancillas]
        tooth += relabelled(run.teeth[0], places)
        readout += relabelled(run.readout or (), places)
        probe += run.probes
        ancilla = ancillas.stop
    return replace(whole, width=ancilla, teeth=(tooth,), readout=readout, layout=())


def _in_turn(whole: GateStrategy, runs: Sequence[GateStrategy]) -> GateStrategy:
    teeth: list[Gates] = []
    ending: Gates = ()
    bit = 0
    for run in runs:
        teeth += [ending + run.teeth[0], *run.teeth[1:]]
        ending = (*(run.readout or ()), *_hand_over(run.width, bit))
        bit += run.width
    return replace(whole, teeth=tuple(teeth))


def _hand_over(width: int, first_bit: int) -> Gates:
    """Measure all qubits of a run, and reset them for the next."""
    measurements = (Gate("measure", (qubit,), bit=first_bit + qubit) for qubit in range(width))
    return (*measurements, *(Gate("reset", (qubit,)) for qubit in range(width)))


def runs_of(strategy: GateStrategy, channel: Dynamics) -> list[Run]:
    """Find the independent runs of a shot from its gates. Most shots are a single run."""
    runs = None
    if is_plain(channel) and not (strategy.switched or strategy.silent):
        if strategy.family != "par":
            runs = strategy.dynamic and _split_in_time(strategy)
        elif strategy.width > _NARROW and not strategy.dynamic:
            runs = _split_in_space(strategy)
    return runs or [Run(strategy, range(strategy.bits))]


def _split_in_space(strategy: GateStrategy) -> list[Run] | None:
    [tooth] = strategy.teeth
    groups = DisjointSet(range(strategy.width))
    for gate in (*tooth, *(strategy.readout or ())):
        groups.merge(gate.qubits[0], gate.qubits[-1])
    for qubit in range(strategy.probes):
        groups.merge(qubit, qubit - qubit % strategy.probe)
    runs = []
    for qubits in map(sorted, groups.subsets()):
        uses = sum(qubit < strategy.probes for qubit in qubits) // strategy.probe
        if not uses:
            return None
        readout = strategy.readout and _gates_on(qubits, strategy.readout)
        teeth = (_gates_on(qubits, tooth),)
        run = replace(strategy, uses=uses, width=len(qubits), teeth=teeth, readout=readout)
        runs.append(Run(replace(run, layout=()), qubits))
    return runs


def _gates_on(qubits: Sequence[int], gates: Gates) -> Gates:
    places = {qubit: place for place, qubit in enumerate(qubits)}
    return relabelled((gate for gate in gates if gate.qubits[0] in places), places)


def _split_in_time(strategy: GateStrategy) -> list[Run] | None:
    runs: list[Run] = []
    teeth: list[Gates] = []
    bit = 0

    def close(width: int, readout: Gates | None) -> bool:
        """End a run. Say whether it measures only at its end, and keeps to its own qubits."""
        run = replace(strategy, uses=len(teeth), width=width, teeth=tuple(teeth), readout=readout)
        runs.append(Run(run, range(bit, bit + width)))
        gates = (gate for part in (*teeth, readout or ()) for gate in part)
        plain = all(gate.bit < 0 and max(gate.qubits) < width for gate in gates)
        return plain and bool(teeth) and width >= strategy.probe

    for tooth in strategy.teeth:
        if places := [place for place, gate in enumerate(tooth) if gate.name == "measure"]:
            start = places[0]
            end = start + 2 * len(places)
            if tooth[start:end] != _hand_over(len(places), bit):
                return None
            if not close(len(places), tooth[:start]):
                return None
            bit += len(places)
            teeth = []
            tooth = tooth[end:]
        teeth.append(tooth)
    return runs if close(strategy.width, strategy.readout) else None
