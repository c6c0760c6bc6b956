"""A snapshot is a device's calibration on some of its qubits, as plain data."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Gate, IfElseOp, Instruction, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, kraus_error

from circuits.devices.device import EARLY, Device, Traits
from optimize.channel.foreign import as_noise
from optimize.errors import InputError, real_number
from synth.gateset import gate_named
from synth.noise import UNREAD, Errors
from synth.uneven import as_text_keys

_TIMING = ("granularity", "min_length", "pulse_alignment", "acquire_alignment")


def snapshot_of(device: Device, qubits: Sequence[int]) -> dict[str, Any]:
    target, standard, instructions = device.target, get_standard_gate_name_mapping(), []
    for name in sorted(target.operation_names):
        operation = target.operation_from_name(name)
        if not isinstance(operation, Instruction) or not 1 <= operation.num_qubits <= 2:
            continue
        if not isinstance(operation, Gate) and name not in ("measure", EARLY, "reset", "delay"):
            continue
        angles = [angle if isinstance(angle, int | float) else None for angle in operation.params]
        for wires in itertools.permutations(sorted(qubits), operation.num_qubits):
            if target.instruction_supported(name, wires):
                stated = target[name].get(wires)
                error = device.gate_error(name, wires) if device.model is not None else None
                instructions.append(
                    {
                        "name": name,
                        "gate": operation.name if operation.name in standard else None,
                        "angles": angles,
                        "qubits": list(wires),
                        "duration": getattr(stated, "duration", None),
                        "error": getattr(stated, "error", None),
                        "kraus": None if error is None else as_noise(name, error).kraus,
                    }
                )
    unknown = UNREAD if device.traits.source else (0.0, 0.0)
    return {
        "name": device.name,
        "size": target.num_qubits,
        "dt": device.dt,
        "shot_delay": device.shot_delay,
        "zz": [[*pair, shift] for pair, shift in device.zz.items() if set(pair) <= set(qubits)],
        "traits": device.traits._asdict(),
        "timed": bool(target.dt),
        "feed_forward": "if_else" in target,
        "simulator": device.model is not None,
        **{key: getattr(target, key) for key in _TIMING},
        "qubits": [
            {
                "index": qubit,
                "t1_t2": [t if t < math.inf else None for t in device.coherence.get(qubit, ())],
                "excited": device.excited.get(qubit, 0.0),
                "readout": list(device.readout.get(qubit, unknown)),
            }
            for qubit in sorted(qubits)
        ],
        "instructions": instructions,
    }


def device_of(snapshot: dict[str, Any]) -> Device:
    try:
        return _device(snapshot)
    except InputError:
        raise
    except Exception as error:  # Qiskit and Aer each have their own for a bad number
        raise InputError(f"the saved calibration is damaged: {error!r:.100}") from None


def _device(snapshot: dict[str, Any]) -> Device:
    coherence = {
        qubit["index"]: (qubit["t1_t2"][0] or math.inf, qubit["t1_t2"][1] or math.inf)
        for qubit in snapshot["qubits"]
        if qubit["t1_t2"]
    }
    size = min(snapshot["size"], 10**5)
    target = Target(
        num_qubits=size,
        dt=snapshot["dt"] if snapshot["timed"] else None,
        qubit_properties=[QubitProperties(*coherence.get(qubit, ())) for qubit in range(size)],
        **{key: snapshot[key] for key in _TIMING},
    )
    model = NoiseModel() if snapshot["simulator"] else None
    for name, group in itertools.groupby(snapshot["instructions"], lambda entry: entry["name"]):
        entries = list(group)
        stated = {
            tuple(entry["qubits"]): InstructionProperties(entry["duration"], entry["error"])
            for entry in entries
        }
        target.add_instruction(_operation(entries[0]), stated, name=name)
        for entry in entries:
            if model is not None and entry["kraus"] is not None:
                model.add_quantum_error(kraus_error(list(entry["kraus"])), name, entry["qubits"])
    if snapshot.get("feed_forward"):
        target.add_instruction(IfElseOp, name="if_else")
    readout = {qubit["index"]: tuple(qubit["readout"]) for qubit in snapshot["qubits"]}
    excited = {qubit["index"]: qubit["excited"] for qubit in snapshot["qubits"] if qubit["excited"]}
    return Device(
        snapshot["name"],
        target,
        snapshot["dt"],
        coherence,
        readout,
        model,
        excited,
        snapshot["shot_delay"],
        {(a, b): real_number("a ZZ", shift) for a, b, shift in snapshot.get("zz", ())},
        _traits(**snapshot.get("traits", {})),
    )


def _traits(**saved: Any) -> Traits:
    gate, shares, photons, condition, source = Traits(**saved)
    return Traits(
        gate_named(gate).name,
        as_text_keys(Errors(by_angle=shares).by_angle),
        photons and (real_number("photons", photons[0], 0), real_number("photons", photons[1], 0)),
        real_number("the time of a condition", condition, 0),
        str(source),
    )


def _operation(saved: dict[str, Any]) -> Instruction:
    angles = [
        Parameter(f"x{k}") if angle is None else angle for k, angle in enumerate(saved["angles"])
    ]
    if saved["name"] == EARLY:
        return Instruction(EARLY, 1, 1, [])
    if saved["gate"] is None:
        return Gate(saved["name"], len(saved["qubits"]), angles)
    standard = get_standard_gate_name_mapping()[saved["gate"]]
    return standard.base_class(*angles) if angles else standard
