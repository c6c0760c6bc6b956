"""Several strategies are joined into one, so that a single shot runs them all."""

from collections.abc import Sequence
from dataclasses import replace

from synth.gates import Gate, Gates, relabelled
from synth.strategy import GateStrategy


def in_one_shot(runs: Sequence[GateStrategy]) -> GateStrategy:
    """Join strategies of one family that have readouts. Each keeps ancillas of its own.

    Those of Par run side by side. In Seq, two CNOTs move each result out of the probe.
    """
    first, uses = runs[0], sum(run.uses for run in runs)
    whole = replace(first, uses=uses, layout=())
    teeth: list[Gates] = []
    waiting: Gates = ()
    probe, free = 0, whole.probes
    for run in runs:
        places = [*range(probe, probe + run.probes), *range(free, free + run.width - run.probes)]
        *own, readout = (relabelled(gates, places) for gates in (*run.teeth, run.readout or ()))
        free += run.width - run.probes
        if whole.family == "par":
            teeth, waiting, probe = [sum([*teeth, *own], ())], waiting + readout, probe + run.probes
            continue
        moves = []
        for qubit in range(run.probes if teeth else 0):
            moves += [Gate("cx", (qubit, free)), Gate("cx", (free, qubit))]
            free += 1
        teeth, waiting = [*teeth, (*waiting, *moves, *own[0]), *own[1:]], readout
    return replace(whole, width=free, teeth=tuple(teeth), readout=waiting)
