"""A user's own circuits are valued as designs are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.building.importing import (
    first_places,
    on_virtual_qubits,
    unrolled,
    virtual_width,
)
from circuits.building.process import require_unswitched
from circuits.building.reading import GateReader, split_at_slots
from circuits.setting import Setting
from circuits.simulation.verification import verify
from optimize.algorithm import undefined
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import caveats_of, environment_levels, is_plain, period_of
from optimize.errors import InputError, one_of, whole_number
from optimize.machine import require_memory
from qfisynth._api.options import Options
from qfisynth._files.circuits import as_circuit
from qfisynth._results.evaluation import Evaluation
from synth.candidate import information
from synth.front import Front
from synth.gates import Gate, Gates, cnot_count
from synth.noise import Errors
from synth.objectives import objective_named
from synth.objectives.drift import Drift
from synth.objectives.measured import PLAIN
from synth.problem import Problem
from synth.strategy import GateStrategy
from synth.switch import switch_cnots
from synth.uses.embedding import probe_qubits

_LISTED_BITS = 16  # up to which the outcomes that leave the same bits are pooled


def evaluate(
    channel: Dynamics,
    teeth: Any,
    family: str = "seq",
    *,
    uses: int | None = None,
    readout: Any = None,
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    emulated: bool | None = None,
    spread: float | None = None,
    drift: Drift | None = None,
    **objective: Any,
) -> Evaluation:
    """Find the QFI of your own teeth and, with a readout, their Fisher information under errors.

    Args:
        teeth: Circuits or QASM files, shaped like `Design.teeth`: one before each use, with the
            probe on the first qubits. Par has one, with all its probes first. They may measure, and
            have conditions on what was measured. One whole circuit with `slot_k` gates will do too.
        uses: Needed for Par, unless the tooth has a register called probe.
        readout: The gates after the last use. If it measures no qubit, all are measured.
        drift: Value them by the whole error of their best cycle, as `design` does.
    """
    family = one_of("family", family, ("par", "seq", "swi", "sup"))
    if family in ("swi", "sup") and not is_plain(require_channel(channel)):
        raise InputError(
            undefined(channel, family) or "for unequal uses, circuits are run for Par and Seq only"
        )
    listed = teeth if isinstance(teeth, Sequence) and not isinstance(teeth, str) else [teeth]
    names = [f"tooth {number}" for number in range(1, len(listed) + 1)]
    circuits = [
        unrolled(name, as_circuit(name, tooth), choices=True)
        for name, tooth in zip(names, listed, strict=True)
    ]
    ending = (
        None
        if readout is None
        else unrolled("readout", as_circuit("readout", readout), choices=True)
    )
    if len(circuits) == 1 and "slot_1" in circuits[0].count_ops():
        if ending is not None or family not in ("par", "seq"):
            raise InputError(
                "a circuit with slots is a whole Par or Seq strategy, with its own readout"
            )
        circuits, ending, slots = split_at_slots(circuits[0], family == "par")
        if uses not in (None, uses := slots):
            raise InputError(f"uses does not match the circuit, which has {slots} slots")
    if family == "par" and uses is None and circuits:
        uses = _probe_register(circuits[0]) // probe_qubits(require_channel(channel)) or None
    circuits, ending, notes = _on_common_qubits(circuits, ending)
    reader = GateReader()
    strategy = _strategy(require_channel(channel), reader, circuits, family, uses, ending)
    given = dict(errors=errors, backend=backend, process=process)
    given |= dict(probe_qubit=probe_qubit, emulated=emulated)
    setting = Setting.checked(
        channel, objective_named({"spread": spread, "drift": drift, **objective}), **given
    )
    if risk := setting.risk:
        raise InputError(
            f"evaluate gives a QFI and a Fisher information, so it takes no {risk.option}"
        )
    if setting.process is not None:
        require_unswitched(strategy)
    ideal = errors is None and backend is None and setting.objective is None
    if ending is None and not ideal:
        raise InputError("errors and a spread act on what is measured, so they need a readout")
    problem = Problem(channel, strategy.uses, family)
    optimum = problem.ceiling.optimum
    top = problem.ceiling.upper
    qfi = information(strategy, channel) if top else 0.0
    readout_cnots, needy = None, "these values need"
    fisher, doubts = None, setting.doubts(strategy) if ending is None else ()
    if ending is not None:
        measured = strategy.with_readout(_readout(reader, ending, strategy))
        if measured.dynamic and measured.switched and not measured.deferrable:
            raise InputError("after a SWITCH, a qubit that is measured must then be left alone")
        bench = setting.bench(Experiment(measured, channel))
        readout_cnots = cnot_count(measured.readout or ())
        fisher, doubts = bench.merit, (*bench.doubts, *bench.omissions)
        if reader.overwrites and measured.bits <= _LISTED_BITS and not bench.cycle:
            pools = reader.records(measured.unread)
            fisher = bench.merit_in(
                lambda phis: np.array([np.bincount(pools, row) for row in bench.predicted(phis)])
            )
            needy = "the QFI needs"
    if reader.overwrites:
        notes.append(f"a bit is written twice, and {needy} every result to be kept")
    touched = {qubit for tooth in strategy.teeth for gate in tooth for qubit in gate.qubits}
    if touched and min(touched) >= strategy.probes:
        notes.append("no gate touches the probe, which is taken to be on the first qubits")
    if not ideal:
        aim = setting.objective or PLAIN
        problem = replace(problem, objective=aim, noise=setting, emulated=setting.emulated)
    return Evaluation(
        family,
        strategy.uses,
        strategy.cnots,
        strategy.width,
        qfi,
        verify(Experiment(strategy, channel), qfi).passed,
        optimum.qfi if optimum else None,
        top,
        qfi / top if top else 0.0,
        fisher,
        Front(problem).baselines,
        (*channel.notes, *caveats_of(channel, strategy.uses), *doubts, *notes),
        switch_cnots(strategy, channel),
        readout_cnots,
    )


def baseline_merit(problem: Problem, options: Options, baseline: Any) -> float:
    """Return the best merit of the user's own circuits, each repeated for as many uses."""
    if (objective := problem.objective).risk:
        raise InputError(
            f"a baseline is valued by its Fisher information, so not for a {objective.option}"
        )
    aim = {options.objective.option: options.objective.value} if options.objective else {}
    merits = []
    for given in baseline if isinstance(baseline, list | tuple) and baseline else [baseline]:
        circuit = unrolled("baseline", as_circuit("baseline", given), choices=True)
        if not (places := {item.qubits for item in circuit.data if item.name.startswith("slot_")}):
            raise InputError("a baseline must have a gate slot_k in the place of each use k")
        family = "par" if len(places) > 1 else "seq"
        found = evaluate(problem.channel, circuit, family, **options.hardware, **aim)
        if found.uses != problem.uses and found.uses % period_of(problem.channel):
            raise InputError("a baseline must take all the channels of a sequence equally often")
        merits.append((found.qfi if found.fisher is None else found.fisher) / found.uses)
    return problem.uses * max(merits)


def _probe_register(tooth: QuantumCircuit) -> int:
    registers = tooth.layout.initial_layout.get_registers() if first_places(tooth) else tooth.qregs
    return next((register.size for register in registers if register.name == "probe"), 0)


def _on_common_qubits(
    teeth: list[QuantumCircuit], readout: QuantumCircuit | None
) -> tuple[list[QuantumCircuit], QuantumCircuit | None, list[str]]:
    """Each may have been transpiled on its own, with a layout of its own."""
    spare = max(map(virtual_width, [*teeth, *filter(None, [readout])]), default=0)
    plain = [
        on_virtual_qubits(tooth, first_spare=spare, blank=not k) for k, tooth in enumerate(teeth)
    ]
    swaps = sum(
        after.count_ops().get("swap", 0) - before.count_ops().get("swap", 0)
        for before, after in zip(teeth, plain, strict=True)
    )
    note = f"transpiling left qubits out of order, so {swaps} swap(s) to restore it are counted"
    ending = (
        None if readout is None else on_virtual_qubits(readout, first_spare=spare, measured=True)
    )
    return plain, ending, [note] * bool(swaps)


def _strategy(
    channel: Dynamics,
    reader: GateReader,
    teeth: list[QuantumCircuit],
    family: str,
    uses: int | None,
    readout: QuantumCircuit | None,
) -> GateStrategy:
    if not teeth:
        raise InputError("there must be a tooth")
    probe = probe_qubits(channel)
    gates = [reader.gates(f"tooth {k}", tooth)[0] for k, tooth in enumerate(teeth, 1)]
    if family == "par" and uses is None:
        raise InputError("Par needs uses=, which says how many of the first qubits are probes")
    uses = len(teeth) if uses is None else whole_number("uses", uses, 1)
    if family == "swi":
        gates += [()] * (uses - len(gates))
        if any(gates[1:]):
            raise InputError(
                "SWI has no control between the uses, so only its first tooth has gates"
            )
    if len(gates) != (needed := 1 if family == "par" else uses):
        raise InputError(f"{family.title()} at {uses} uses has {needed} teeth, not {len(gates)}")
    strategy = GateStrategy(
        family, uses, probe, max(tooth.num_qubits for tooth in teeth), tuple(gates)
    )
    if readout is not None and not strategy.switched:
        strategy = GateStrategy(
            family, uses, probe, max(strategy.width, readout.num_qubits), strategy.teeth
        )
    if strategy.width < strategy.probes:
        raise InputError(
            f"the probes need {strategy.probes} qubits, and the teeth have {strategy.width}"
        )
    if strategy.switched and (strategy.resets or strategy.dynamic):
        raise InputError("a reset or a measurement would tell the orders of a SWITCH apart")
    purified = (
        2 ** min(strategy.width + 1, 60)
        if strategy.resets
        else min(
            2 ** (strategy.width + 1),
            (max(entry.rank for entry in channel.entries) + 1) ** uses
            * environment_levels(channel) ** 2,
        )
    )
    require_memory(
        100.0 * min(2**strategy.width * purified, 10**40), f"a circuit on {strategy.width} qubits"
    )
    return strategy


def _readout(reader: GateReader, circuit: QuantumCircuit, strategy: GateStrategy) -> Gates:
    """A qubit that is not measured is reset, so that reading it says nothing."""
    gates, measured = reader.gates("readout", circuit, last=True)
    if circuit.num_qubits > (system := strategy.system):
        raise InputError(f"the readout has {circuit.num_qubits} qubits, and the strategy {system}")
    unread = strategy.with_readout(gates).unread
    return (*gates, *(Gate("reset", (q,)) for q in unread if measured and q not in measured))
