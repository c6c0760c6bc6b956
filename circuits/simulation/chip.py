"""A chip that has drifted from its calibration, simulated in Aer.

It reads the same calibration as the fit, and shares no other code with it. Where the fit solves a
wait exactly and puts a detuning around each pulse, this takes small steps and solves each pulse.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import CPhaseGate
from qiskit.quantum_info import SuperOp
from qiskit.utils import apply_prefix
from qiskit_aer.noise import thermal_relaxation_error

from circuits.devices.backends import as_device
from circuits.simulation.aer import simulate
from circuits.simulation.script import Script, superop_of
from optimize.errors import InputError, TooLargeError, real_number, whole_number
from optimize.linalg import Array
from synth.objectives.drift import Drift, as_drift, shot_count

_ZZ_STEP = 0.25  # radians; it misplaces a decay by too little for a million shots to show
_WIDEST, _MOST_OFFSETS = 10, 4000
_BEGINS, _ACTS, _ENDS = range(3)


class DriftedChip:
    """This backend is not quite as calibrated, for trying out a design or an analysis.

    Unlike a fake backend, it simulates each qubit's detuning, the static ZZ that the backend
    reports, and pulses of a wrong angle. It leaves out leakage, crosstalk of pulses, and the
    qubits that a circuit does not use.

    Each figure is one number for all qubits, or a mapping from qubits to numbers.

    Args:
        backend: A `BackendV2`, or the name of an offline IBM fake backend.
        detuning: In rad/s. The qubit turns as under `rz(detuning * t)`, also during its gates.
        t1: A factor on the calibrated value, so 0.8 is 20% short.
        t2: The same for T2, which is kept within 2 T1.
        readout: The same for both readout errors.
        rotation: The same for the angle of sx and x.
        zz: The same for the ZZ coupling. A mapping has pairs of qubits for keys.
        t2_star: In seconds. It adds a Gaussian detuning that is constant within a shot.
        seed: For the shots of `run`.
    """

    def __init__(
        self,
        backend: Any,
        *,
        detuning: Any = 0.0,
        t1: Any = 1.0,
        t2: Any = 1.0,
        readout: Any = 1.0,
        rotation: Any = 1.0,
        zz: Any = 1.0,
        t2_star: Any = None,
        seed: int = 0,
    ) -> None:
        self._device = device = as_device(backend)
        qubits = range(device.target.num_qubits)
        self._detuning = _figures("detuning", detuning, qubits, 0.0, -math.inf)
        self._t1, self._t2 = (
            _figures("t1", t1, qubits, 1.0, 1e-3),
            _figures("t2", t2, qubits, 1.0, 1e-3),
        )
        self._readout = _figures("readout", readout, qubits, 1.0, 0)
        self._rotation = _figures("rotation", rotation, qubits, 1.0, 0)
        self._t2_star = _figures(
            "t2_star", {} if t2_star is None else t2_star, qubits, math.inf, 1e-300
        )
        if isinstance(zz, Mapping):
            zz = {tuple(sorted(pair)) if isinstance(pair, tuple) else pair: zz[pair] for pair in zz}
        factors = _figures("zz", zz, device.zz, 1.0, -math.inf)
        self._zz = {pair: shift * factors[pair] for pair, shift in device.zz.items()}
        self._rng = np.random.default_rng(whole_number("seed", seed, 0))
        self._maps: dict[tuple[Any, ...], Array] = {}

    @classmethod
    def drawn(
        cls, backend: Any, drift: Drift | None = None, *, seed: int = 0, **fixed: Any
    ) -> "DriftedChip":
        """Draw a chip's figures at random, with the deviations of a `Drift`.

        Args:
            fixed: Figures to set instead, as in `detuning={24: 1e4}` for the probe.
        """
        device, drift = as_device(backend), Drift() if drift is None else as_drift(drift)
        rng, figures = np.random.default_rng([whole_number("seed", seed, 0), 1]), dict(fixed)
        for name in "detuning", "t1", "t2", "readout", "rotation", "zz":
            keys = device.zz if name == "zz" else range(device.target.num_qubits)
            values = getattr(drift, name) * rng.normal(size=len(keys))
            values = values if name == "detuning" else (1 + values).clip(0.2)
            given = fixed.get(name, {})
            if isinstance(given, Mapping):
                figures[name] = {**dict(zip(keys, values.tolist(), strict=True)), **given}
        return cls(device, seed=seed, **figures)

    def run(self, circuits: Any, shots: int = 10_000) -> list[dict[str, int]]:
        """Return each circuit's counts, for so many shots each. It suits `measure_detuning`."""
        shots, jobs = shot_count("shots", shots), []
        for chances in self.probabilities(circuits):
            counts, bits = (
                self._rng.multinomial(shots, chances / chances.sum()),
                len(chances).bit_length() - 1,
            )
            jobs.append({f"{k:0{bits}b}": int(count) for k, count in enumerate(counts) if count})
        return jobs

    def probabilities(self, circuits: Any) -> list[Array]:
        """Return the exact distribution of each circuit. Bit k of an index is classical bit k."""
        listed = circuits if isinstance(circuits, list | tuple) else [circuits]
        known: dict[int, Array] = {}
        for circuit in listed:
            if id(circuit) not in known:
                known[id(circuit)] = self._distribution(circuit)
        return [known[id(circuit)] for circuit in listed]

    def _times(self, qubit: int) -> tuple[float, float]:
        t1, t2 = self._device.coherence.get(qubit, (math.inf, math.inf))
        return t1 * self._t1[qubit], min(t2 * self._t2[qubit], 2 * t1 * self._t1[qubit])

    def _moments(self, circuit: Any) -> tuple[list[tuple[Any, ...]], list[int]]:
        """Return when each instruction begins, acts and ends, and the qubit of each bit."""
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"a chip runs QuantumCircuits, not a {type(circuit).__name__}")
        if circuit.num_parameters:
            raise InputError("the circuit has a parameter that is not bound")
        device, free, moments, read = (
            self._device,
            defaultdict[int, float](float),
            [],
            dict[int, int](),
        )
        for number, item in enumerate(circuit.data):
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            if item.name != "barrier" and (
                item.is_control_flow() or not device.target.instruction_supported(item.name, qubits)
            ):
                raise InputError(
                    f"{device.name} has no {item.name} on {qubits} to simulate; transpile the "
                    "circuit for it"
                )
            if item.name not in ("barrier", "delay") and set(qubits) & set(read.values()):
                raise InputError("the simulated chip measures each qubit once, at its end")
            start, length = (
                max(free[q] for q in qubits),
                device.stated("duration", item.name, qubits),
            )
            if item.name == "delay":
                unit = item.operation.unit
                length = (
                    item.params[0] * (device.dt or 0.0)
                    if unit == "dt"
                    else apply_prefix(item.params[0], unit)
                )
            elif item.name == "measure":
                read[circuit.find_bit(item.clbits[0]).index] = qubits[0]
                moments.append((start, number, _BEGINS, item, qubits))
            elif item.name != "barrier":
                moments += [
                    (start + length * stage / 2, number, stage, item, qubits) for stage in range(3)
                ]
            free |= dict.fromkeys(qubits, start + length)
        if not read or len(read) < circuit.num_clbits:
            raise InputError("the circuit must measure a qubit into each of its classical bits")
        return sorted(moments, key=lambda moment: moment[:3]), [read[bit] for bit in sorted(read)]

    def _offsets(self, qubits: list[int], seconds: float) -> tuple[Array, Array]:
        """Return each qubit's detuning in some shots, on an even grid, and their weights."""
        grids = []
        for qubit in qubits:
            star = self._t2_star[qubit]
            sigma = math.sqrt(2 * max(0.0, 1 / star**2 - 1 / (star * self._times(qubit)[1])))
            side = math.ceil(5.5 * (sigma * seconds + 5.5) / math.tau) if sigma else 0
            steps = np.arange(-side, side + 1) * 5.5 / max(side, 1)
            grids.append(
                list(
                    zip(self._detuning[qubit] + sigma * steps, np.exp(-(steps**2) / 2), strict=True)
                )
            )
        if math.prod(map(len, grids)) > _MOST_OFFSETS:
            raise TooLargeError(
                "too many qubits of this circuit have a t2_star; give the probe's alone"
            )
        table = np.array(list(itertools.product(*grids)))
        weights = table[..., 1].prod(axis=1)
        return table[..., 0], weights / weights.sum()

    def _distribution(self, circuit: Any) -> Array:
        moments, read = self._moments(circuit)
        qubits = sorted({qubit for moment in moments for qubit in moment[4]})
        if len(qubits) > _WIDEST:
            raise TooLargeError(
                f"the circuit uses {len(qubits)} qubits, and the limit is {_WIDEST}"
            )
        detunings, weights = self._offsets(qubits, moments[-1][0])
        script, now = Script(qubits, detunings), 0.0
        busy: dict[int, tuple[int, ...]] = {}
        for moment, _, stage, item, on in moments:
            if moment > now:
                self._wait(script, moment - now, busy)
            now = moment
            if stage == _BEGINS:
                busy |= dict.fromkeys(on, on)
            elif stage == _ACTS:
                self._act(script, item, on)
            else:
                busy = {qubit: gate for qubit, gate in busy.items() if qubit not in on}
        chances = weights @ np.array(simulate(script.circuits(read), "density_matrix"))
        confusions = []
        for qubit in read[::-1]:
            up, down = np.multiply(self._device.flips(qubit), self._readout[qubit]).clip(0, 1)
            confusions.append(np.array([[1 - up, down], [up, 1 - down]]))
        return (reduce(np.kron, confusions) @ chances).clip(0)

    def _wait(self, script: Script, seconds: float, busy: Mapping[int, tuple[int, ...]]) -> None:
        stirred = script.touched | set(self._device.excited) & set(script.qubits)
        pairs = (
            {
                pair: shift
                for pair, shift in self._zz.items()
                if set(pair) <= stirred and pair[1] not in busy.get(pair[0], ())
            }
            if len(stirred) > 1
            else {}
        )
        steps = max(1, math.ceil(max(map(abs, pairs.values()), default=0) * seconds / _ZZ_STEP))
        idle = {
            qubit: self._decay(qubit, seconds / steps) @ script.turn(qubit, seconds / steps)
            for qubit in stirred - set(busy)
        }
        for step, share in enumerate([0.5, *[1.0] * (steps - 1), 0.5]):
            for pair, shift in pairs.items():
                script.joint(CPhaseGate(-shift * share * seconds / steps), pair)
            for qubit, matrix in idle.items() if step < steps else ():
                script.single(qubit, matrix)

    def _decay(self, qubit: int, seconds: float) -> Array:
        if (key := (qubit, float(f"{seconds:.9g}"))) not in self._maps:
            excited = self._device.excited.get(qubit, 0.0)
            error = thermal_relaxation_error(*self._times(qubit), seconds, excited)
            self._maps[key] = SuperOp(error).data
        return self._maps[key]

    def _act(self, script: Script, item: Any, on: tuple[int, ...]) -> None:
        name, seconds = item.name, self._device.stated("duration", item.name, on)
        if (name, on) not in self._maps and (error := self._device.gate_error(name, on)):
            self._maps[name, on] = SuperOp(error).data
        if name != "rz":
            script.touched.update(on)
        if name in ("sx", "x"):
            angle = self._rotation[on[0]] * math.pi / (2 if name == "sx" else 1)
            script.single(on[0], script.pulse(on[0], angle, seconds))
        elif name == "rz":
            script.single(on[0], superop_of(item.matrix))
        else:
            for qubit in on:
                script.single(qubit, script.turn(qubit, seconds / 2))
            script.joint(item.operation, on)
            for qubit in on:
                script.single(qubit, script.turn(qubit, seconds / 2))
        if (name, on) in self._maps and len(on) == 1:
            script.single(on[0], self._maps[name, on])
        elif (name, on) in self._maps:
            script.joint(Instruction("superop", len(on), 0, [self._maps[name, on]]), on)


def _figures(
    name: str, given: Any, keys: Iterable[Any], usual: float, least: float
) -> dict[Any, float]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(keys, real_number(name, given, least))
    figures = dict.fromkeys(keys, usual)
    for key, value in given.items():
        if key not in figures:
            what = "pair with a ZZ" if name == "zz" else "qubit"
            raise InputError(f"{name} names {key!r}, and the backend has no such {what}")
        figures[key] = real_number(name, value, least)
    return figures
