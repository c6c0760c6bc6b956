"""A user's errors, backend, process and probe qubit lead to a placed experiment and its bench."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, cast

import numpy as np

from circuits.building.assembly import Experiment
from circuits.building.importing import first_places, virtual_width
from circuits.building.process import Processes, require_process
from circuits.conditions import Aimed, Conditions, Cycle
from circuits.devices.backends import as_device, with_gate
from circuits.devices.clock import BestRamsey, best_ramsey
from circuits.devices.device import Device
from circuits.devices.feedback import (
    FREE_RESETS,
    NOT_SCHEDULED,
    require_feed_forward,
    unrouted_layout,
)
from circuits.devices.mismatch import mismatch
from circuits.devices.noise import NoisyExperiment
from circuits.devices.placement import Placement, place, probe_places
from circuits.devices.quality import (
    best_probe,
    checked_qubit,
    error_table,
    links,
    qubits_around,
    usable_pairs,
)
from circuits.devices.sensing import (
    channel_on,
    slow_noise_on,
    waiting,
    waits_only,
    with_own_times,
    with_signals,
)
from circuits.devices.snapshot import device_of, snapshot_of
from circuits.devices.tested_gate import unmerged
from circuits.devices.timing import is_timed, on_time_grid, process_seconds
from circuits.drift.bench import CycleBench
from circuits.drift.requirements import require_driftable, require_one_probe
from circuits.estimation.bench import Bench
from circuits.estimation.dynamic import dynamic_bench
from circuits.estimation.runs import RunsBench
from circuits.estimation.static import DeviceBench, plain_bench
from optimize.channel import Dynamics
from optimize.channel.dynamics import origins_of
from optimize.errors import InputError, flag
from synth.candidate import Candidate
from synth.gates import Pair
from synth.gateset import CNOT, TwoQubitGate, gate_named
from synth.noise import (
    Errors,
    ErrorTable,
    best_qubits_under,
    errors_on,
    is_joined,
    qubit_count,
    require_errors,
)
from synth.objectives.base import Objective
from synth.objectives.measured import PLAIN
from synth.runs import runs_of
from synth.strategy import GateStrategy, handed_on
from synth.uses.embedding import probe_qubits

_UNTIMED = "the backend does not say how long each gate takes, so no qubit decays during one"
_FRACTIONAL = "on IBM, RZZ runs only if you get the backend with use_fractional_gates=True"
_UNCHECKED = "for several parameters, the process is taken to be the channel without a check"


@dataclass(frozen=True, eq=False)
class Setting(Aimed):
    """A setting is where a circuit will run, and what it is to be good at.

    Attributes:
        objective: One that was asked for by its option. Otherwise it is the Fisher information.
        process: With its delays in seconds, and on the device's grid.
        probe: The device's qubit for the probe. None leaves it to the placement.
        qubits: The whole layout, if it has been fixed.
        seconds: The length of a use, where a rate is wanted.
        cycle: Under drift, the circuits of a job, once they have been chosen.
        gate: The two-qubit gate of the circuit.
        emulated: Whether the gates that emulate the uses and the SWITCH have errors too.
    """

    channel: Dynamics
    errors: Errors | None = None
    objective: Objective | None = None
    device: Device | None = None
    process: Processes | None = None
    probe: int | None = None
    qubits: tuple[int, ...] = ()
    seconds: float | None = None
    cycle: Cycle | None = None
    gate: TwoQubitGate = CNOT
    emulated: bool = False

    @classmethod
    def checked(
        cls,
        channel: Dynamics,
        objective: Objective | None = None,
        *,
        errors: Any = None,
        backend: Any = None,
        process: Any = None,
        probe_qubit: Any = None,
        emulated: Any = None,
        gates: Any = None,
    ) -> "Setting":
        emulated = None if emulated is None else flag("emulated", emulated)
        gate = None if gates is None else gate_named(gates)
        errors = None if errors is None else require_errors(errors)
        plain = None if process is None else require_process(process, probe_qubits(channel))
        if np.ndim(channel.phi) and any(one.num_parameters for one in plain or ()):
            raise InputError("for several parameters, a process must have no parameter of its own")
        if backend is None:
            if probe_qubit is not None:
                raise InputError("probe_qubit names a qubit of a backend, and there is none")
            if (objective or PLAIN).drift:
                raise InputError("drift is that of a backend's calibration, so it needs a backend")
            if emulated:
                _require_emulable(errors, plain)
            return cls(
                channel, errors, objective, None, plain, gate=gate or CNOT, emulated=bool(emulated)
            )
        if errors is not None:
            raise InputError("a backend brings its own errors, so give one or the other")
        device, origins = as_device(backend), origins_of(channel)
        gate = gate or gate_named(device.traits.gate)
        device = with_gate(device, gate.name)
        first = process[0] if isinstance(process, list | tuple) else process
        if probe_qubit is None and first is not None and virtual_width(first) < first.num_qubits:
            probe_qubit = (first_places(first) or [0])[0]
        probe = None if probe_qubit is None else checked_qubit("probe_qubit", probe_qubit, device)
        device = reduce(with_own_times, origins, device)
        if origins:
            plain = plain or tuple(waiting(origin.seconds) for origin in origins)
            probe = (
                origins[0].qubit if probe is None and origins[0].backend == device.name else probe
            )
        if plain is not None:
            plain = tuple(on_time_grid(circuit, device) for circuit in plain)
            if probe is None:
                probe = best_probe(device, max(process_seconds(one, device, 0) for one in plain))
        if (objective or PLAIN).drift:
            if device.traits.source or gate.name not in ("cx", "cz"):
                raise InputError("drift is modelled for a chip's own calibration, and for cx or cz")
            require_driftable(channel, plain, device, probe or 0)
        if emulated not in (None, plain is None):
            raise InputError(
                "on a backend the uses are emulated just when there is no process, such as a wait "
                "of its own qubit; leave emulated out"
            )
        return cls(channel, None, objective, device, plain, probe, gate=gate, emulated=not plain)

    @classmethod
    def remembered(cls, channel: Dynamics, saved: Conditions, **given: Any) -> "Setting":
        """Recall what a design was made for, with whatever is given in its place."""
        given = {name: value for name, value in given.items() if value is not None}
        if "errors" in given or not (saved.backend or "backend" in given):
            emulated = saved.emulated and not saved.backend and "process" not in given
            options = {"errors": saved.errors, "process": saved.process, "emulated": emulated}
            setting = cls.checked(channel, saved.objective, **options | given)
            return setting.on(saved.qubits) if setting.errors == saved.errors else setting
        probe = given.get("probe_qubit", saved.qubits[0] if saved.qubits else None)
        if "backend" in given:
            device = as_device(given["backend"])
        elif (probe,) == saved.qubits[:1] and saved.backend:
            device = device_of(saved.backend)
        else:
            raise InputError("to move the probe to another qubit, name the backend too")
        named = saved.backend is not None and device.name == saved.backend["name"]
        same = named and _joined(device, saved.qubits)
        options = {"process": saved.process, "probe_qubit": probe if same else None, **given}
        setting = cls.checked(channel, saved.objective, **{**options, "backend": device})
        if not same or setting.probe != saved.qubits[0]:
            return setting
        return replace(setting.on(saved.qubits), cycle=saved.cycle)

    def offering(self, gates: str | None) -> "Setting":
        """Refuse to design in a gate that the device lacks. A CNOT is made of any."""
        if self.device and gates not in (None, CNOT.name, *self.device.target.operation_names):
            raise InputError(f"{self.device.name} has no gate {gates}; leave gates out")
        return self

    @property
    def noisy(self) -> bool:
        return self.errors is not None or self.device is not None

    @property
    def resets_freely(self) -> bool:
        return self.device is None

    @property
    def waits(self) -> list[float]:
        """Return the seconds that the other qubits wait during each use in turn."""
        if self.device is None or self.process is None:
            return [0.0]
        return [process_seconds(one, self.device, self.probe or 0) for one in self.process]

    @property
    def wait(self) -> float:
        return sum(self.waits) / len(self.waits)

    def best_qubits(self, count: int, start: Sequence[int] = ()) -> list[int]:
        """List the probe's, and then its best neighbours. There may be fewer than `count`."""
        if self.device is None:
            return best_qubits_under(self.errors or Errors(), count, start)
        probe = best_probe(self.device, self.wait) if self.probe is None else self.probe
        return qubits_around(self.device, start or [probe], count, self.wait)

    def table(self, qubits: Sequence[int], together: int = 1) -> ErrorTable:
        """Where several uses run together, as in Par, all wait for the longest."""
        if self.device is None:
            return ErrorTable.of(errors_on(self.errors or Errors(), qubits), len(qubits))
        waits = self.waits if together == 1 else [max(self.waits[:together])]
        return error_table(self.device, qubits, waits, self.gate)

    def pairs(self, qubits: Sequence[int]) -> tuple[Pair, ...] | None:
        if self.device is not None:
            return usable_pairs(self.device, qubits)
        if not self._uneven:
            return None
        places, errors = itertools.combinations(range(len(qubits)), 2), cast(Errors, self.errors)
        return tuple((a, b) for a, b in places if is_joined(errors, qubits[a], qubits[b]))

    @property
    def _uneven(self) -> bool:
        """Say whether the errors differ from qubit to qubit, so that a circuit needs a layout."""
        return self.errors is not None and qubit_count(self.errors) is not None

    def _errors_for(self, strategy: GateStrategy) -> Errors | None:
        qubits = self.qubits if len(self.qubits) >= strategy.system else range(strategy.system)
        return self.errors and errors_on(self.errors, qubits)

    def runnable(self, strategy: GateStrategy, start: Sequence[int] = ()) -> GateStrategy:
        """Write a strategy in the gate that runs, and measure only the qubits that can be read."""
        strategy = strategy.written_in(self.gate)
        if not (self._uneven or (self.device and self.device.traits.source)):
            return strategy
        qubits = self.best_qubits(strategy.system, start)[: strategy.system]
        return replace(strategy, silent=self.table(qubits).silent)

    def least_zz(self) -> float:
        if (device := self.device) is None:
            return 0.0
        [probe] = self.best_qubits(1)
        pairs = ((min(probe, other), max(probe, other)) for other in links(device)[probe])
        return min((abs(device.zz.get(pair, 0.0)) for pair in pairs), default=0.0)

    @property
    def senses(self) -> bool:
        """Say whether φ is the detuning of a qubit of the device, which only waits."""
        if self.device is None or self.probe not in self.device.coherence:
            return False
        return waits_only(self.channel, self.process, self.device)

    def best_ramsey(self, dead: float | None = None) -> BestRamsey:
        """Return Ramsey at its best wait, for a setting that senses."""
        device, probe = cast(Device, self.device), self.probe or 0
        return best_ramsey(device, probe, slow_noise_on(self.channel, device, probe), dead)

    def channel_on(self, qubits: Sequence[int], together: int = 1) -> Dynamics:
        if self.device is None or self.process is None:
            return self.channel
        return channel_on(self.channel, self.device, qubits[:together])

    def doubts(
        self, strategy: GateStrategy, places: Sequence[Sequence[int]] = ()
    ) -> tuple[str, ...]:
        """Say why the process may not be the channel, with a slot's probes on these qubits."""
        device = self.device
        untimed = (_UNTIMED,) * bool(device and device.coherence and not is_timed(device))
        if self.process is None:
            return untimed
        if np.ndim(self.channel.phi):
            return (*untimed, _UNCHECKED)
        qubits, size = self.qubits or range(strategy.probes), strategy.probe
        places = places or [qubits[at : at + size] for at in range(0, strategy.probes, size)]
        channel = self.channel
        if self.device is not None:
            channel = channel_on(channel, self.device, [probe[0] for probe in places], slow=False)
        return (*untimed, *filter(None, [mismatch(self.process, channel, device, places)]))

    def notes(self, strategy: GateStrategy) -> tuple[str, ...]:
        """Return what the user should hear about a strategy, once its layout is fixed."""
        probes, origins = self.qubits[: strategy.probes], origins_of(self.channel)
        ibm = self.device is not None and self.gate.free and not self.device.traits.source
        notes = (*self.doubts(strategy), *[_FRACTIONAL] * ibm)
        if not self.device or all(
            (o.backend, (o.qubit,)) == (self.device.name, probes) for o in origins
        ):
            return notes
        moved = (
            f"the channel and its QFI are those of qubit {origins[0].qubit} of "
            f"{origins[0].backend}; in the Fisher information each probe has its own qubit's, here "
            f"{', '.join(map(str, probes))} of {self.device.name}"
        )
        return (*notes, *[moved] * (self.channel_on(probes) is not self.channel))

    def on(self, qubits: Sequence[int]) -> "Setting":
        """Fix the layout, with no other qubit of the device left to route through."""
        if self.device is None:
            return replace(self, qubits=tuple(qubits)) if self._uneven else self
        device = device_of(snapshot_of(self.device, qubits))
        return replace(self, device=device, probe=qubits[0], qubits=tuple(qubits))

    def with_stand_ins(self) -> "Setting":
        """Add signals for a simulator, which feels no signal during a delay."""
        if np.ndim(self.channel.phi):
            return self
        process = self.process and with_signals(self.process, self.channel, self.device)
        return replace(self, process=process)

    def for_use(self, use: int) -> "Setting":
        """Return the same hardware for a single use, with that entry of a sequence."""
        process = self.process and (self.process[use % len(self.process)],)
        return replace(self, channel=self.channel.entries[use], process=process)

    def scored(self, candidate: Candidate) -> Candidate:
        """Place a candidate, and value it on the circuit that would run."""
        strategy = self.runnable(candidate.strategy, candidate.qubits)
        if not strategy.bits and strategy.width == 1:
            strategy = self.runnable(handed_on(candidate.strategy), candidate.qubits)
        experiment = Experiment(strategy, self.channel)
        # Emulated uses need no particular qubit of a chip, and so may go anywhere.
        if self.emulated and self.device and not (self.device.traits.source or strategy.dynamic):
            placed = self.on(cast(Placement, self.placed(experiment)).qubits())
        else:
            placed = self._holding(experiment, candidate.qubits)
        bench = placed.bench(experiment)
        spread = (self.objective or PLAIN).reach and bench.merit
        return replace(
            candidate,
            strategy=strategy,
            value=bench.merit,
            setting=replace(placed, cycle=bench.cycle),
            bench=bench,
            ambiguous=bool(spread and not bench.curve.covers_spread),
        )

    def _holding(self, experiment: Experiment, start: Sequence[int]) -> "Setting":
        """Fix a layout for the whole experiment, which begins with `start`."""
        if self.device is None:
            return self.on(start or self.best_qubits(experiment.strategy.system))
        if experiment.strategy.dynamic:
            start = self._for_feedback(experiment.strategy).qubits
        count = replace(experiment, process=self.process).circuit(self.channel.phi).num_qubits
        if len(qubits := self.best_qubits(count, start)) < count:
            raise InputError(
                f"the experiment needs {count} connected qubits, and {self.device.name} has "
                f"{len(qubits)} around qubit {qubits[0]}"
            )
        return self.on(qubits)

    @property
    def conditions(self) -> Conditions:
        backend = None if self.device is None else snapshot_of(self.device, self.qubits)
        return Conditions(
            self.errors,
            self.objective,
            backend,
            self.qubits,
            self.process,
            self.cycle,
            self.emulated,
        )

    def placed(self, experiment: Experiment) -> Placement | None:
        if (device := self.device) is None:
            return None
        process = self.process and tuple(on_time_grid(one, device, "dt") for one in self.process)
        process = process and unmerged(process, device)
        fixed = self._for_feedback(experiment.strategy) if experiment.strategy.dynamic else self
        qubits = fixed.qubits
        if experiment.strategy.dynamic and process is None:
            qubits = tuple(
                self.best_qubits(experiment.environments(experiment.environment)[0].stop, qubits)
            )
        return place(replace(experiment, process=process), device, fixed.probe, qubits)

    def bench(self, experiment: Experiment) -> Bench:
        objective, strategy = self.objective or PLAIN, experiment.strategy
        require_one_probe(objective, strategy.family)
        runs = runs_of(strategy, self.channel)
        if len(runs) > 1 and not (self.device or self._uneven or objective.risk):
            return RunsBench(experiment, runs, self.bench)
        if strategy.dynamic and not (
            strategy.deferrable and (self.errors, self.device) == (None, None)
        ):
            return self._dynamic_bench(experiment, objective)
        if (placement := self.placed(experiment)) is None:
            errors, doubts = self._errors_for(strategy), partial(self.doubts, strategy)
            return plain_bench(experiment, errors, objective, doubts, emulated=self.emulated)
        if drift := self.drift:
            return CycleBench(placement, drift, self.cycle)
        noisy = NoisyExperiment(placement)
        places = probe_places(noisy.circuit, strategy)
        return DeviceBench(
            experiment, noisy, objective, lambda: (*self.doubts(strategy, places), *noisy.doubts)
        )

    def _dynamic_bench(self, experiment: Experiment, objective: Objective) -> Bench:
        strategy = experiment.strategy
        errors = self._errors_for(strategy)
        table = None if errors is None else ErrorTable.of(errors, strategy.width)
        if self.emulated and self.device is None:
            raise InputError("emulated uses have errors only in a circuit that is not dynamic")
        if strategy.switched:
            raise InputError("errors are simulated for a SWITCH only if its design is not dynamic")
        if self.drift:
            raise InputError("drift is not modelled for a circuit that measures on the way")
        if self.device is not None:
            qubits = self._for_feedback(strategy).qubits[: strategy.width]
            table = error_table(self.device, qubits, self.waits, self.gate, holds=True)
            experiment = replace(
                experiment, channel=self.channel_on(qubits, strategy.probes // strategy.probe)
            )
        bench = dynamic_bench(experiment, table, objective, partial(self.doubts, strategy))
        bench.omissions += (FREE_RESETS,) * (table is not None) + (NOT_SCHEDULED,) * (
            self.device is not None
        )
        return bench

    def _for_feedback(self, strategy: GateStrategy) -> "Setting":
        """Fix a layout that needs no swap, for a circuit that measures on the way."""
        device = cast(Device, self.device)
        if strategy.switched:
            raise InputError("a SWITCH goes on a backend only if its design is not dynamic")
        require_feed_forward(device, chooses=strategy.chooses)
        if len(self.qubits) >= strategy.width:
            return self
        qubits = unrouted_layout(strategy, device, self.best_qubits(1)[0], self.wait)
        return replace(self, probe=qubits[0], qubits=qubits)


def _require_emulable(errors: Errors | None, process: Processes | None) -> None:
    if process is not None:
        raise InputError("a process takes the place of the emulated uses, so give one or the other")
    if errors is None:
        raise InputError(
            "emulated puts errors on the emulated uses, so it needs errors or a backend"
        )
    if qubit_count(errors) is not None:
        raise InputError(
            "emulated uses need qubits of their own, which errors by qubit do not place; give "
            "them to a qfisynth.machines.Machine, and pass that as the backend"
        )


def _joined(device: Device, qubits: Sequence[int]) -> bool:
    """Tell if a layout still holds: generic backends of one size share a name, not a map."""
    graph = links(device)
    return all(qubit in graph for qubit in qubits) and all(
        any(other in graph[qubit] for other in qubits) for qubit in qubits[1:]
    )
