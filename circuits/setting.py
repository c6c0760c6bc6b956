"""From a user's errors, backend, process and probe qubit to a placed experiment and its bench."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from circuits.building.assembly import Experiment, Processes, require_process
from circuits.conditions import Conditions
from circuits.devices.backends import Device, as_device
from circuits.devices.placement import Placement, place
from circuits.devices.quality import best_probe, checked_qubit, error_table, links, qubits_around
from circuits.devices.sensing import mismatch, waiting
from circuits.devices.snapshot import device_of, snapshot_of
from circuits.devices.timing import on_time_grid, process_seconds
from circuits.estimation.bench import Bench
from optimize.channel import Dynamics
from optimize.channel.dynamics import origins_of
from optimize.errors import InputError, real_number
from synth.noise import Errors, ErrorTable, require_errors
from synth.uses.embedding import probe_qubits


@dataclass(frozen=True, eq=False)
class Setting:
    """Attributes:
    probe: The device's qubit for the probe. None leaves it to the placement.
    qubits: The whole layout, if it has been fixed.
    notes: What the user should hear about this setting.
    seconds: The length of a use, where a rate is wanted.
    """

    channel: Dynamics
    errors: Errors | None = None
    spread: float = 0.0
    device: Device | None = None
    process: Processes | None = None
    probe: int | None = None
    qubits: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float | None = None

    @classmethod
    def checked(
        cls,
        channel: Dynamics,
        *,
        errors: Any = None,
        spread: Any = None,
        backend: Any = None,
        process: Any = None,
        probe_qubit: Any = None,
    ) -> "Setting":
        errors = None if errors is None else require_errors(errors)
        spread = 0.0 if spread is None else real_number("spread", spread, 0)
        if process is not None:
            process = tuple(own.copy() for own in require_process(process, probe_qubits(channel)))
        if backend is None:
            if probe_qubit is not None:
                raise InputError("probe_qubit names a qubit of a backend, and there is none")
            return cls(channel, errors, spread, process=process)
        if errors is not None:
            raise InputError("a backend brings its own errors, so give one or the other")
        device, origins = as_device(backend), origins_of(channel)
        probe = None if probe_qubit is None else checked_qubit("probe_qubit", probe_qubit, device)
        if origins:
            origin, process = (
                origins[0],
                process or tuple(waiting(channel, o.seconds) for o in origins),
            )
            probe = origin.qubit if probe is None and origin.backend == device.name else probe
        if process is None:
            return cls(channel, None, spread, device, None, probe)
        process = tuple(on_time_grid(own, device) for own in process)
        if probe is None:
            probe = best_probe(device, max(process_seconds(own, device, 0) for own in process))
        doubt = mismatch(process, channel, device, probe)
        return cls(channel, None, spread, device, process, probe, notes=(doubt,) if doubt else ())

    @classmethod
    def remembered(cls, channel: Dynamics, own: Conditions, **given: Any) -> "Setting":
        """What a design was made for, with whatever is given in its place."""
        given = {name: value for name, value in given.items() if value is not None}
        if "errors" in given or not (own.backend or "backend" in given):
            return cls.checked(
                channel,
                **{"errors": own.errors, "process": own.process, **given},
                spread=own.spread,
            )
        probe = given.get("probe_qubit", own.qubits[0] if own.qubits else None)
        if "backend" in given:
            device = as_device(given["backend"])
        elif (probe,) == own.qubits[:1] and own.backend:
            device = device_of(own.backend)
        else:
            raise InputError("to move the probe to another qubit, name the backend too")
        same = (
            own.backend is not None
            and device.name == own.backend["name"]
            and _joined(device, own.qubits)
        )
        options = {
            "process": own.process,
            "probe_qubit": probe if same else None,
            **given,
            "backend": device,
        }
        setting = cls.checked(channel, spread=own.spread, **options)
        return setting.on(own.qubits) if same and setting.probe == own.qubits[0] else setting

    @property
    def waits(self) -> list[float]:
        """Seconds that the other qubits wait during each use in turn."""
        if self.device is None or self.process is None:
            return [0.0]
        return [process_seconds(own, self.device, self.probe or 0) for own in self.process]

    @property
    def wait(self) -> float:
        return sum(self.waits) / len(self.waits)

    def best_qubits(self, count: int, start: Sequence[int] = ()) -> list[int]:
        """The probe's, and then its best neighbours. There may be fewer than `count`."""
        if self.device is None:
            return list(range(count))
        probe = best_probe(self.device, self.wait) if self.probe is None else self.probe
        return qubits_around(self.device, start or [probe], count, self.wait)

    def table(self, qubits: Sequence[int], together: int = 1) -> ErrorTable:
        """Where several uses run together, as in Par, all wait for the longest."""
        if self.device is None:
            return ErrorTable.of(self.errors or Errors(), len(qubits))
        waits = self.waits if together == 1 else [max(self.waits[:together])]
        return error_table(self.device, qubits, waits)

    def on(self, qubits: Sequence[int]) -> "Setting":
        """With the layout fixed, and no other qubit of the device left to route through."""
        if self.device is None:
            return self
        device = device_of(snapshot_of(self.device, qubits))
        return replace(self, device=device, probe=qubits[0], qubits=tuple(qubits))

    def holding(self, experiment: Experiment, start: Sequence[int] = ()) -> "Setting":
        """With a layout for the whole experiment, which begins with `start`."""
        if self.device is None:
            return self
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
        return Conditions(self.errors, self.spread, backend, self.qubits, self.process)

    def placed(self, experiment: Experiment) -> Placement | None:
        if self.device is None:
            return None
        return place(
            replace(experiment, process=self.process), self.device, self.probe, self.qubits
        )

    def bench(self, experiment: Experiment) -> Bench:
        return Bench(experiment, self.placed(experiment) or self.errors, self.spread)


def _joined(device: Device, qubits: Sequence[int]) -> bool:
    """Whether a layout still holds: generic backends of one size share a name, not their map."""
    graph = links(device)
    return all(qubit in graph for qubit in qubits) and all(
        any(other in graph[qubit] for other in qubits) for qubit in qubits[1:]
    )
