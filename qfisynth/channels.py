"""A built-in channel applies the signal exp(-iφtZ/2), and then noise.

All that have one parameter take `phi`, `t`, `noise_first`, and `estimate`: the name of the
setting that is unknown.
"""

from typing import Any

from optimize.channel import Channel
from optimize.channel.built_in import built_in, decay_channel, field_channel

__all__ = [
    "amplitude_damping",
    "decaying_qubit",
    "dephasing",
    "depolarising",
    "depolarizing",
    "erasure",
    "field",
    "from_backend",
    "from_circuit",
    "gaussian_offset",
    "pauli",
    "random",
    "relaxation",
    "swap_memory",
    "swap_noise",
    "telegraph",
    "transverse_dephasing",
]


def amplitude_damping(
    p: float,
    *,
    excited: float = 0.0,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """The qubit decays with probability p, towards an upper-level population of `excited`."""
    return built_in("amplitude_damping", **locals())


def dephasing(
    p: float, *, phi: float = 1.0, t: float = 1.0, noise_first: bool = False, estimate: str = "phi"
) -> Channel:
    """Flip Z with probability p, which dephases along the signal."""
    return built_in("dephasing", **locals())


def transverse_dephasing(
    p: float, *, phi: float = 1.0, t: float = 1.0, noise_first: bool = False, estimate: str = "phi"
) -> Channel:
    """Make an X flip with probability p, which is dephasing across the signal."""
    return built_in("transverse_dephasing", **locals())


def depolarising(
    p: float, *, phi: float = 1.0, t: float = 1.0, noise_first: bool = False, estimate: str = "phi"
) -> Channel:
    """With probability p, the qubit is replaced by the maximally mixed state."""
    return built_in("depolarising", **locals())


depolarizing = depolarising


def pauli(
    px: float = 0.0,
    py: float = 0.0,
    pz: float = 0.0,
    *,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """Apply an X, Y or Z flip, each with its own probability."""
    return built_in("pauli", **locals())


def relaxation(
    t1: float,
    t2: float,
    *,
    excited: float = 0.0,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """The qubit relaxes with T1 and T2 over the time t. With t1=inf it is pure dephasing."""
    return built_in("relaxation", **locals())


def erasure(
    p: float, *, phi: float = 1.0, t: float = 1.0, noise_first: bool = False, estimate: str = "phi"
) -> Channel:
    """With probability p, the qubit is replaced by a third level."""
    return built_in("erasure", **locals())


def swap_noise(
    g: float = 1.0,
    *,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """Apply a partial swap exp(-igt SWAP) with an environment qubit in |0>."""
    return built_in("swap_noise", **locals())


def random(
    seed: int = 0,
    *,
    rank: int = 2,
    dimension: int = 2,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """The noise comes from a Haar-random isometry.

    Above dimension 2, the signal's generator is spin z.
    """
    return built_in("random", **locals())


def telegraph(
    p: float,
    c: float,
    *,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """Turn by ±ε, with sin²(ε/2) = p. The sign repeats the last with probability (1 + c)/2."""
    return built_in("telegraph", **locals())


def swap_memory(
    g: float = 1.0,
    *,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """Make `swap_noise` with the same environment qubit in every use."""
    return built_in("swap_memory", **locals())


def gaussian_offset(
    sigma: float,
    *,
    levels: int = 16,
    phi: float = 1.0,
    t: float = 1.0,
    noise_first: bool = False,
    estimate: str = "phi",
) -> Channel:
    """Turn by a Gaussian of sigma radians and so many values, the same in each use of a run."""
    return built_in("gaussian_offset", **locals())


def field(
    bx: float, by: float, bz: float, *, t: float = 1.0, damping: float = 0.0, dephasing: float = 0.0
) -> Channel:
    """There are three unknowns in exp(-it(bx X + by Y + bz Z)).

    Decay and a Z flip follow, with these chances.
    """
    return field_channel([bx, by, bz], t, damping, dephasing)


def decaying_qubit(detuning: float, gamma1: float, gamma2: float, *, t: float = 1.0) -> Channel:
    """A qubit waits for a time t. The unknowns are its detuning, and its rates 1/T1 and 1/T2."""
    return decay_channel([detuning, gamma1, gamma2], t)


def from_circuit(
    circuit: Any, *, noise: Any = None, phi: Any = 1.0, name: str = "circuit"
) -> Channel:
    """Make a channel of a Qiskit circuit, which may hold Kraus instructions and Aer errors.

    `noise` is an Aer `NoiseModel` for its gates, or any channel to apply after it. For several
    parameters, `phi` is a list in the order of `circuit.parameters`, or a mapping from their names.
    """
    from circuits.channel import channel_of_circuit  # Qiskit is slow to import

    return channel_of_circuit(circuit, noise, phi, name)


def from_backend(
    backend: Any,
    qubit: int | None = None,
    *,
    t: float,
    phi: float = 0.0,
    t1: float | None = None,
    t2: float | None = None,
    t2_star: float | None = None,
) -> Channel:
    """Let a backend's qubit, by default its best, wait t seconds. φ is its detuning in rad/s.

    The wait turns the qubit as `rz(φt)` does. On IBM's devices, φ is then the qubit's frequency
    minus its drive's. In the textbook frame, with |1⟩ the upper level, it is the opposite.

    The time is put on the device's grid. A design for this channel and the backend needs neither a
    process nor a probe qubit.

    Args:
        t1: Your own figure, in seconds, in place of the calibration's.
        t2: The same for T2, as a Hahn echo measures it.
        t2_star: When Ramsey's contrast has fallen to 1/e. It adds a Gaussian detuning that is
            constant within a shot.
    """
    from circuits.devices.backends import as_device  # Qiskit is slow to import
    from circuits.devices.sensing import checked_origin, qubit_channel

    device = as_device(backend)
    return qubit_channel(device, checked_origin(device, qubit, t, t1, t2, t2_star), phi)
