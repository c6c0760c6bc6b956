"""Fisher information a second, and the waiting time that gives the most."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from circuits.devices.backends import Device, as_device
from circuits.devices.quality import checked_qubit, durations_of
from circuits.devices.sensing import waiting
from circuits.rivals import Rival
from circuits.setting import Setting
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import origins_of
from optimize.errors import InputError, one_of, real_number
from optimize.linalg import norm
from qfisynth import channels
from qfisynth._api.choice import Fitting
from synth.baselines import ramsey
from synth.gates import Gates
from synth.noise import Durations
from synth.objectives.spread import harmonic_mean, spread_channels
from synth.reference.densities import predicted_fisher
from synth.routes.priced import Fits, refitted
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.pauli import transfer_jets

_WAITS = 10.0 ** np.arange(-12, 6.1, 0.25)  # seconds, from picoseconds to days
_PRECISION = 0.02  # of a wait; the rate is flat at its peak, and changes by 1e-4 over this


@dataclass(frozen=True)
class Sensor:
    """A channel and its errors, at any waiting time if that is open, and the dead times."""

    channel: Dynamics | Callable[[float], Dynamics] | None
    device: Device | None
    errors: Any
    process: Any
    probe: int | None
    spread: float | None
    durations: dict[str, float]

    @classmethod
    def checked(
        cls,
        channel: Any,
        backend: Any,
        errors: Any,
        process: Any,
        probe: Any,
        spread: Any,
        durations: Any,
    ) -> "Sensor":
        if not isinstance(durations or {}, Mapping):
            raise InputError("durations must map names to seconds, as in {'readout': 1e-6}")
        names = (*Durations._fields, "use")
        lengths = {
            one_of("duration", k, names): real_number(k, v, 0) for k, v in (durations or {}).items()
        }
        device = None if backend is None else as_device(backend)
        if channel is None and device is None:
            raise InputError("without a backend, recommend needs a channel")
        if channel is not None and not callable(channel):
            require_channel(channel)
        elif process is not None:
            raise InputError("a process fixes the waiting time, so it needs a fixed channel")
        probe = (
            checked_qubit("probe_qubit", probe, device) if device and probe is not None else probe
        )
        return cls(channel, device, errors, process, probe, spread, lengths)

    @property
    def notes(self) -> tuple[str, ...]:
        if self.device is not None and "reset" not in self.durations:
            return ("the time leaves out any repetition delay; give it as the duration of reset",)
        missing = [name for name in Durations._fields if name not in self.durations]
        return (
            (f"no time is counted for {', '.join(missing)}",) if missing and not self.device else ()
        )

    def _channel(self, wait: float | None) -> Dynamics:
        if isinstance(self.channel, Dynamics) or wait is None:
            return require_channel(self.channel)
        if self.channel is None:
            return channels.from_backend(self.device, self.probe, t=wait)
        return require_channel(self.channel(wait))

    def at(self, wait: float | None) -> Setting:
        channel, process = self._channel(wait), self.process
        if wait and self.device and not origins_of(channel):
            process = waiting(channel, wait)
        seconds = wait or self._use_seconds(channel)
        if callable(self.errors) and seconds is None:
            raise InputError("errors that depend on the waiting time need the duration of a use")
        errors = self.errors(seconds) if callable(self.errors) else self.errors
        given = {"backend": self.device, "process": process, "probe_qubit": self.probe}
        setting = Setting.checked(channel, errors=errors, spread=self.spread, **given)
        return replace(setting, seconds=setting.wait or seconds)

    def _use_seconds(self, channel: Dynamics) -> float | None:
        waits = [own.seconds for own in origins_of(channel)] or [0.0]
        return self.durations.get("use") or sum(waits) / len(waits) or None

    def with_probe(self, wait: float | None) -> "Sensor":
        """The best qubit depends on the wait, and must not change as that is tuned."""
        return replace(self, probe=self.at(wait).probe)

    def dead_times(self, setting: Setting, width: int) -> Durations:
        known = Durations()
        if setting.device is not None:
            known = durations_of(
                setting.device, setting.qubits[:width] or setting.best_qubits(width)
            )
        return known._replace(**{k: v for k, v in self.durations.items() if k != "use"})

    def best_ramsey_wait(self) -> float | None:
        """None if the channel is fixed."""
        if isinstance(self.channel, Dynamics):
            if not self.at(None).seconds:
                raise InputError(
                    "information a second needs the length of a use: give durations={'use': ...}, "
                    "a process on a backend, or a channel that is a function of the waiting time"
                )
            return None
        rough, failure = {}, None
        for wait in _WAITS:  # the channel's own speed finds the scale, and Ramsey then the peak
            try:
                rough[wait] = norm(transfer_jets(self._channel(float(wait)))[:, 1]) ** 2 / wait
            except (ValueError, ArithmeticError) as error:
                failure = error
        if not rough:
            raise InputError(f"the channel is defined at no waiting time: {failure}")
        start = float(max(rough, key=rough.__getitem__))
        if start == max(rough):
            raise InputError(
                "the information a second grows without limit; the channel's noise must grow with "
                "the waiting time, as that of relaxation does"
            )
        return _peak(self.with_probe(start)._ramsey_rate, start)

    def _ramsey_rate(self, wait: float) -> float:
        setting = self.at(wait)
        table = setting.table(setting.best_qubits(probe_qubits(setting.channel)))
        plan, readout, _ = ramsey(setting.channel, table)
        spread = spread_channels(setting.channel, 1, setting.spread)
        fisher = harmonic_mean(predicted_fisher(plan, readout, own, table) for own in spread)
        return fisher / _seconds(self, setting, plan, readout)

    def fastest(self, first: Fitting) -> tuple[Fitting, Fits, Rival]:
        """The layouts that one search found, refitted at the wait and the size that pay most."""
        tried: list[tuple[float, Fitting, Fits, int]] = []

        def rate(wait: float | None) -> float:
            own = (
                first
                if wait is None
                else replace(first, setting=self.at(wait), fixed=tuple(first.qubits))
            )
            fits = first.fits if wait is None else refitted(own.problem, first.fits)
            rates = [
                c.value / _seconds(self, own.setting, c.plan, c.readout) for c in fits.candidates
            ]
            tried.extend((value, own, fits, index) for index, value in enumerate(rates))
            return max(rates)

        rate(None) if isinstance(self.channel, Dynamics) else _peak(
            rate, first.setting.seconds or 1
        )
        for _, own, fits, index in sorted(tried, key=lambda entry: -entry[0]):
            if own.is_clear(rival := own.scored(fits.candidates[index])):
                break
        return own, fits, rival


def _peak(rate: Callable[[float], float], start: float) -> float:
    def loss(exponent: float) -> float:
        with contextlib.suppress(InputError):  # past the channel's range
            return -rate(start * math.exp(exponent))
        return 0.0

    found = minimize_scalar(loss, bounds=(-2.5, 2), method="bounded", options={"xatol": _PRECISION})
    return start * math.exp(found.x)


def _seconds(sensor: Sensor, setting: Setting, plan: GateStrategy, readout: Gates) -> float:
    """Gates on different qubits run at the same time, and all wait for each slot."""
    dead = sensor.dead_times(setting, plan.width)
    waits = np.resize(setting.waits if setting.wait else setting.seconds or 0.0, plan.uses)
    total = dead.readout + dead.reset + float(waits.max() if plan.family == "par" else waits.sum())
    for gates in (*plan.teeth, readout):
        clocks = np.zeros(plan.width + plan.controls)
        for gate in gates:
            length = {"cx": dead.cnot, "u3": dead.gate, "reset": dead.reset}[gate.name]
            clocks[list(gate.qubits)] = clocks[list(gate.qubits)].max() + length
        total += float(clocks.max())
    return total


def run_seconds(sensor: Sensor, rival: Rival) -> float | None:
    """None if the length of a use is not known."""
    return (
        _seconds(sensor, rival.setting, rival.plan, rival.readout)
        if rival.setting.seconds
        else None
    )
