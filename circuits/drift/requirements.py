"""What a design under drift needs is checked before any work."""

from circuits.building.process import Processes
from circuits.devices.device import Device
from circuits.devices.sensing import waits_only
from optimize.channel import Dynamics
from optimize.channel.dynamics import origins_of, period_of
from optimize.errors import InputError
from synth.objectives.base import Objective
from synth.objectives.measured import PLAIN


def require_driftable(
    channel: Dynamics, process: Processes | None, device: Device, probe: int
) -> None:
    if not origins_of(channel):
        raise InputError(
            "drift is for a qubit that senses its own detuning, so it needs a channel from "
            "channels.from_backend, which also takes your own t1, t2 and t2_star"
        )
    if period_of(channel) > 1:
        raise InputError("under drift all waits are equal, so the channel cannot be a sequence")
    if not waits_only(channel, process, device):
        raise InputError("under drift each use is the channel's own wait, so leave the process out")
    if probe not in device.coherence:
        raise InputError(f"{device.name} gives neither T1 nor T2 for qubit {probe}")
    missing = [name for name in ("rz", "sx", "x", "delay") if name not in device.target]
    if missing or not device.target.dt:
        raise InputError(
            "drift needs a backend with a time step, and with rz, sx, x and delay, and "
            f"{device.name} has no {', '.join(missing) or 'time step'}"
        )


def require_one_probe(objective: Objective | None, family: str) -> None:
    if (objective or PLAIN).drift and family != "seq":
        raise InputError(
            "drift is for Seq only: each qubit of a chip has a detuning of its own, so the probes "
            "of Par share no phi, and a SWITCH cannot be made of gates"
        )
