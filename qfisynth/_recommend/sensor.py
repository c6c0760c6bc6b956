"""This gives a channel and its errors at any waiting time, and how long a run takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from circuits.devices.backends import as_device
from circuits.devices.clock import shot_seconds
from circuits.devices.device import Device
from circuits.devices.quality import Durations, checked_qubit, durations_of
from circuits.devices.sensing import waiting
from circuits.devices.timing import snapped
from circuits.setting import Setting
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import origins_of
from optimize.errors import InputError, one_of, real_number
from qfisynth import channels
from qfisynth._api.options import Options
from qfisynth._api.request import checked_problem, fitted_problem
from synth.gates import Gate
from synth.problem import Problem
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits

_STATIC = "cnot", "gate", "readout", "reset"  # the durations of a circuit without conditions
_ANY_GATE = Gate("u3", (0,), (1.0, 1.0, 1.0))


@dataclass(frozen=True)
class Sensor:
    """A sensor is a channel with its hardware, at a waiting time that may still be open.

    Attributes:
        channel: A channel, a function of the waiting time, or None for the device's qubit.
        durations: The user's own, by the names of `Durations`, and "use".
    """

    channel: Dynamics | Callable[[float], Dynamics] | None
    options: Options
    durations: dict[str, float]

    @classmethod
    def checked(cls, channel: Any, options: Options, durations: Any) -> "Sensor":
        if not isinstance(durations or {}, Mapping):
            raise InputError("durations must map names to seconds, as in {'readout': 1e-6}")
        names = (*Durations._fields, "use")
        hardware = dict(options.hardware)
        lengths = {
            one_of("duration", name, names): real_number(name, value, 0)
            for name, value in (durations or {}).items()
        }
        if "backend" in hardware:
            hardware["backend"] = as_device(hardware["backend"])
            if "errors" in hardware:
                raise InputError("a backend brings its own errors, so give one or the other")
            if "probe_qubit" in hardware:
                checked_qubit("probe_qubit", hardware["probe_qubit"], hardware["backend"])
        elif channel is None:
            raise InputError("without a backend, recommend needs a channel")
        if channel is not None and not callable(channel):
            require_channel(channel)
        elif "process" in hardware:
            raise InputError("a process fixes the waiting time, so it needs a fixed channel")
        return cls(channel, replace(options, hardware=hardware), lengths)

    @property
    def device(self) -> Device | None:
        return self.options.hardware.get("backend")

    def notes(self, *, timed: bool) -> list[str]:
        device, given = self.device, self.durations
        if not timed:
            return ["durations have no effect without the length of a use"] * bool(given)
        notes = []
        if "use" in given and (not isinstance(self.channel, Dynamics) or self.at(None).wait):
            notes.append("the duration of a use has no effect, since the wait sets it")
        if device is None:
            missing = [name for name in _STATIC if name not in given]
            return notes + [f"no time is counted for {', '.join(missing)}"] * bool(missing)
        if "reset" in given:
            return notes
        if device.traits.source:
            return [*notes, f"the figures of {device.name}: {device.traits.source}"]
        if device.shot_delay is None:
            return [
                *notes,
                f"{device.name} gives no wait between shots; add it to the duration of reset",
            ]
        return [
            *notes,
            f"each shot includes the {1e6 * device.shot_delay:.4g} us that {device.name} waits "
            "between shots by default; give another as the duration of reset",
        ]

    def channel_at(self, wait: float | None) -> Dynamics:
        if isinstance(self.channel, Dynamics) or wait is None:
            return require_channel(self.channel)
        if self.channel is None:
            return channels.from_backend(
                self.device, self.options.hardware.get("probe_qubit"), t=wait
            )
        return require_channel(self.channel(wait))

    def at(self, wait: float | None) -> Setting:
        """Return the channel with its hardware at a waiting time."""
        if wait and self.device and not (wait := snapped(wait, self.device)):
            raise InputError(f"the wait is shorter than a time step of {self.device.name}")
        channel = self.channel_at(wait)
        hardware = dict(self.options.hardware)
        if wait and self.device and not origins_of(channel):
            hardware["process"] = waiting(wait, probe_qubits(channel))
        waits = [origin.seconds for origin in origins_of(channel)] or [0.0]
        seconds = wait or self.durations.get("use") or sum(waits) / len(waits) or None
        if callable(errors := hardware.get("errors")):
            if seconds is None:
                raise InputError(
                    "errors that depend on the waiting time need the duration of a use"
                )
            hardware["errors"] = errors(seconds)
        setting = replace(self.options, hardware=hardware).setting(channel)
        return replace(setting, seconds=setting.wait or seconds)

    def problem(self, wait: float | None, uses: int, family: str, *, lone: bool = False) -> Problem:
        """Return the problem of fitting a design at a waiting time."""
        setting = self.at(wait)
        plain = replace(self.options, objective=None, hardware={})
        problem = checked_problem(setting.channel, uses, family, plain)
        return fitted_problem(replace(problem, lone=lone), setting)

    def with_probe(self, wait: float | None) -> "Sensor":
        """Fix the probe. The best qubit depends on the wait, and must stay as that is tuned."""
        if self.device is None:
            return self
        setting = self.at(wait)
        hardware = {**self.options.hardware, "probe_qubit": setting.best_qubits(1)[0]}
        return replace(self, options=replace(self.options, hardware=hardware))

    def dead_times(self, setting: Setting, width: int) -> Durations:
        known = Durations()
        if (device := setting.device) is not None:
            qubits = setting.qubits[:width] or setting.best_qubits(width)
            known = durations_of(device, qubits, setting.gate)
        return known._replace(**{k: v for k, v in self.durations.items() if k != "use"})

    def run_seconds(self, setting: Setting, strategy: GateStrategy) -> float | None:
        """Return the time of a run, or None if the length of a use is not known."""
        if not setting.seconds:
            return None
        waits = setting.waits if setting.wait else [setting.seconds]
        usual = None if "reset" in self.durations or not self.device else self.device.shot_delay
        return shot_seconds(strategy, waits, self.dead_times(setting, strategy.width)) + (
            usual or 0.0
        )

    def best_ramsey_note(self, setting: Setting) -> list[str]:
        """Say what Ramsey gains at its best wait, for a device's qubit whose wait was fixed."""
        if not (isinstance(self.channel, Dynamics) and setting.senses):
            return []
        bare = GateStrategy("seq", 1, 1, 1, ((_ANY_GATE,),), readout=(_ANY_GATE,))
        best = setting.best_ramsey((self.run_seconds(setting, bare) or 0.0) - setting.waits[0])
        return [
            f"Ramsey at its own best wait of {1e6 * best.wait:.4g} us has a sensitivity of "
            f"{best.rate**-0.5:.4g} rad/s per sqrt(Hz)"
        ]
