"""A user describes a machine by its figures, and it then serves as a Qiskit backend."""

import itertools
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from qiskit.circuit import Delay, IfElseOp, Measure, Parameter, QuantumCircuit, Reset
from qiskit.circuit.library import UGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from circuits.devices.device import Device, Traits, coherence_of
from circuits.devices.timing import seconds_of
from optimize.errors import InputError, one_of, real_number, whole_number
from synth.gateset import gate_named
from synth.noise import Errors, flips_of, is_joined
from synth.uneven import as_text_keys, checked_figure, figure_at, qubits_named

DURATIONS = {"cnot": 2, "gate": 1, "readout": 1, "reset": 1, "condition": 0, "shot": 0}
_MOST_QUBITS, _USUAL_QUBITS = 100, 12


class Machine(BackendV2):
    """A machine is a backend that is made from figures. Its `run` simulates it in Aer.

    Each error and time is one value for all, or a dict by qubit or by pair that names all that
    exist. The errors are those of `Errors`, and the times are in seconds.

    Args:
        qubits: Their number. By default it is that of the dicts, or else 12.
        gates: The two-qubit gate, which designs for this machine take by default.
        t1: The time in which a qubit decays as it waits.
        t2: The time in which it dephases.
        durations: Those of a "cnot", a one-qubit "gate", the "readout" and a "reset", the time to
            choose a gate by a "condition", and the further wait for each "shot".
        photons: The mean numbers of photons in one readout of qubit 0, from |0⟩ and from |1⟩. No
            other qubit can then be read.
        source: Where the figures come from. Each report repeats it.
    """

    def __init__(
        self,
        name: str = "machine",
        *,
        qubits: int | None = None,
        gates: str = "cx",
        cnot: Any = 0.0,
        gate: Any = 0.0,
        readout: Any = 0.0,
        by_angle: Any = 0.0,
        t1: Any = None,
        t2: Any = None,
        durations: Mapping[str, Any] | None = None,
        photons: tuple[float, float] | None = None,
        source: str = "the user's own",
    ) -> None:
        self._given = {k: v for k, v in locals().items() if k not in ("self", "__class__")}
        super().__init__(name=str(name))
        errors, native = Errors(cnot, gate, readout, None, by_angle), gate_named(gates)
        times = {k: checked_figure(k, v, 1, _lifetime) for k, v in {"t1": t1, "t2": t2}.items()}
        lengths = _lengths({} if durations is None else durations)
        figures = {
            **vars(errors),
            **times,
            **{f"the duration of {k}": v for k, v in lengths.items()},
        }
        count = None if qubits is None else whole_number("qubits", qubits, 1)
        if (count := qubits_named(figures, count) or _USUAL_QUBITS) > _MOST_QUBITS:
            raise InputError(f"a machine has at most {_MOST_QUBITS} qubits; describe those in use")
        if errors.by_angle and not native.free:
            raise InputError(
                f"by_angle is for rzz and rxx, and the gate {native.name} has no angle"
            )
        reads = {qubit: figure_at(errors.readout, qubit) for qubit in range(count)}
        if photons is not None:
            photons = _photons(photons, readout)
            reads = {0: (math.exp(-photons[0]), -math.expm1(-photons[1]))}
        flips = {qubit: flips_of(read) for qubit, read in reads.items() if read is not None}
        lives = {q: (figure_at(times["t1"], q), figure_at(times["t2"], q)) for q in range(count)}
        for qubit, (first, second) in lives.items():
            if first and second and second > 2 * first:
                raise InputError(f"T2 ≤ 2 T1 must hold, and qubit {qubit} has t2 = {second:g} s")
        coherence = coherence_of(lives)
        self._target = _target(count, native.name, errors, lengths, coherence, flips)
        traits = Traits(
            native.name, as_text_keys(errors.by_angle), photons, lengths["condition"], str(source)
        )
        self.device = Device(
            self.name, self._target, None, coherence, flips, None, {}, lengths["shot"], {}, traits
        )

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, seed_simulator=None)

    def edited(self, **changes: Any) -> "Machine":
        """Return the same machine with other figures. Durations that are not named stay."""
        changes = {one_of("figure", name, self._given): value for name, value in changes.items()}
        if isinstance(durations := changes.get("durations"), Mapping):
            changes["durations"] = {**(self._given["durations"] or {}), **durations}
        if changed := [name for name in changes if name not in ("name", "source", "qubits")]:
            changes.setdefault("source", f"{self._given['source']}; edited: {', '.join(changed)}")
        return Machine(**self._given | changes)

    def run(self, run_input: Any, **options: Any) -> Any:
        """Simulate circuits that are in this machine's gates, and return the job."""
        model = NoiseModel()
        for qubit, (up, down) in self.device.readout.items():
            if up or down:
                model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else run_input
        noisy = [self._with_errors(one, range(one.num_qubits)) for one in circuits]
        return AerSimulator(noise_model=model).run(noisy, **{**self.options, **options})

    def _with_errors(self, circuit: QuantumCircuit, places: Any) -> QuantumCircuit:
        noisy, device = circuit.copy_empty_like(), self.device
        for item in circuit.data:
            name, operation = item.name, item.operation
            qubits = tuple(places[circuit.find_bit(qubit).index] for qubit in item.qubits)
            if item.is_control_flow():
                blocks = (self._with_errors(block, qubits) for block in operation.blocks)
                noisy.append(operation.replace_blocks(blocks), item.qubits, item.clbits)
                continue
            if name != "barrier" and not self._target.instruction_supported(name, qubits):
                raise InputError(
                    f"{self.name} has no {name} on the qubits {qubits}; export the circuit with "
                    "this machine as its backend"
                )
            if name == "delay":
                error = device.idle_error(qubits[0], seconds_of(operation, device))
            else:
                error = device.error_at(name, qubits, item.params)
                noisy.append(item)
            if error is not None:
                noisy.append(error.to_instruction(), item.qubits)
        return noisy

    def __repr__(self) -> str:
        return f"Machine({', '.join(f'{k}={v!r}' for k, v in self._given.items() if v)})"


def _lifetime(name: str, value: Any) -> float | None:
    return None if value is None or value == math.inf else real_number(name, value, 1e-300)


def _lengths(durations: Any) -> dict[str, Any]:
    if not isinstance(durations, Mapping):
        raise InputError("durations must map names to seconds, as in {'readout': 1e-6}")
    given = {one_of("duration", name, DURATIONS): value for name, value in durations.items()}
    seconds = partial(real_number, low=0)
    return {
        name: checked_figure(name, given.get(name, 0.0), size, seconds)
        if size
        else seconds(name, given.get(name, 0.0))
        for name, size in DURATIONS.items()
    }


def _photons(given: Any, readout: Any) -> tuple[float, float]:
    if readout:
        raise InputError("photons say how well qubit 0 is read, so they do not go with readout")
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError("photons must be the mean numbers from |0⟩ and from |1⟩, as a pair")
    bright, dark = (real_number("photons", mean, 0, 1e6) for mean in given)
    if not dark < bright or dark > 1:
        raise InputError(
            "photons must be more from |0⟩ than from |1⟩, and at most 1 from |1⟩; for a brighter "
            "readout, set a threshold and give its errors as readout"
        )
    return bright, dark


def _target(
    count: int,
    native: str,
    errors: Errors,
    lengths: Mapping[str, Any],
    coherence: Mapping[int, tuple[float, float]],
    flips: Mapping[int, tuple[float, float]],
) -> Target:
    """A target states average infidelities, which are a half and three quarters of our chances."""
    known = [QubitProperties(*coherence.get(qubit, ())) for qubit in range(count)]
    target, qubits = Target(num_qubits=count, qubit_properties=known), range(count)

    def add(operation: Any, length: str, infidelities: Mapping[Any, float]) -> None:
        stated = {
            at: InstructionProperties(figure_at(lengths[length], *at), error)
            for at, error in infidelities.items()
        }
        target.add_instruction(operation, stated)

    single = {(qubit,): figure_at(errors.gate, qubit) / 2 for qubit in qubits}
    add(UGate(*map(Parameter, "abc")), "gate", single)
    timed = lengths["cnot"]
    pairs = {
        pair: 0.75 * figure_at(errors.cnot, *pair)
        for pair in itertools.permutations(qubits, 2)
        if is_joined(errors, *pair)
        and (not isinstance(timed, dict) or tuple(sorted(pair)) in timed)
    }
    if pairs:
        add(get_standard_gate_name_mapping()[native], "cnot", pairs)
    add(Measure(), "readout", {(qubit,): sum(pair) / 2 for qubit, pair in flips.items()})
    add(Reset(), "reset", dict.fromkeys(single, 0.0))
    target.add_instruction(Delay(Parameter("t")), dict.fromkeys(single))
    target.add_instruction(IfElseOp, name="if_else")
    return target
