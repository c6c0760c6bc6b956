"""This writes the comment at the top of an exported circuit."""

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.record import Record
from optimize.families import FAMILIES
from qfisynth._reports.risk import risk_in
from qfisynth._reports.summary import cnots_of, places_text
from synth.gateset import CNOT

_COST = "{total_cnots} CNOTs (teeth {cnots}, SWITCH {switch_cnots}, readout {readout_cnots})"
_REGISTERS = {
    "probe": "passes through the uses",
    "anc": "ancillas of the strategy",
    "control": "sets the order of the uses",
    "env": "environments that emulate the noise; never measure or reuse them",
    "meas": "bit k reads qubit k of probe, anc and control, in that order",
    "q": "the qubits of the device",
}


def qasm_header(record: Record, circuit: QuantumCircuit, phi: float) -> list[str]:
    strategy, channel, risk = record.strategy, record.channel, risk_in(record, record.fisher)
    worth = f"QFI {record.qfi:.8g}" if risk is None else f"risk {risk:.8g}"
    cost = f"{strategy.cnots} CNOTs in its teeth"
    if record.readout and "measure" in circuit.count_ops():
        cost = _COST.format(**cnots_of(record))
    if strategy.gate is not CNOT:
        cost = cost.replace("CNOTs", f"{strategy.gate.name.upper()} gates")
    lines = [
        f"qfisynth {circuit.name}: {FAMILIES[strategy.family].title} strategy for "
        f"{strategy.uses} use(s), {cost}, {worth}",
        f"channel: {channel.name}, designed at {np.array(channel.phi).tolist()!r}",
    ]
    if np.any(phi != channel.phi):
        lines.append(
            "true value: "
            f"{np.array(phi).tolist()!r}{', to first order' if channel.first_order else ''}"
        )
    if circuit.layout:
        lines.append(f"qubits: {places_text(circuit.layout.initial_index_layout(True))}")
    for register in [*circuit.qregs, *circuit.cregs]:
        early = register.name == "meas" and (record.measured.dynamic or strategy.silent)
        meaning = "a bit for each measurement, in turn" if early else _REGISTERS[register.name]
        lines.append(f"{register.name}: {meaning}")
    if "slot_1" in circuit.count_ops():
        lines.append("slot_k: stands for use k; replace its empty body with your process")
    return lines
