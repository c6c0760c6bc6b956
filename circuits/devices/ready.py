"""These are ready machines. Published figures carry their source, and the rest are marked ours."""

from typing import Any

from circuits.devices.machine import Machine

# Papers give average infidelities. A chance of depolarising is 4/3 of that for two qubits.
_TWO, _ONE = 4 / 3, 2.0


def trapped_ions(**changes: Any) -> Machine:
    """Return ions with RZZ between any pair. Each option of `Machine` changes a figure."""
    return Machine(
        "trapped_ions",
        gates="rzz",
        cnot=_TWO * 1.28e-3,
        gate=_ONE * 2.9e-5,
        readout=(5e-4, 2.5e-3),
        by_angle=0.76,
        t2=4.0,
        durations={
            "cnot": 2e-3,
            "gate": 1e-5,
            "readout": 5e-4,
            "reset": 5e-4,
            "condition": 1e-5,
            "shot": 5e-3,
        },
        source="errors of Quantinuum H2-1 on 20 May 2024, from its hardware specifications, and "
        "by_angle from its emulator; T2 and the durations are round figures of our own",
    ).edited(**changes)


def neutral_atoms(**changes: Any) -> Machine:
    """Return atoms with CZ between any pair. Each option of `Machine` changes a figure."""
    return Machine(
        "neutral_atoms",
        gates="cz",
        cnot=_TWO * 5e-3,
        gate=_ONE * 9.8e-4,
        readout=5e-3,
        t1=4.0,
        t2=1.5,
        durations={
            "cnot": 2e-4,
            "gate": 5e-6,
            "readout": 5e-3,
            "reset": 1e-3,
            "condition": 1e-4,
            "shot": 0.1,
        },
        source="CZ of Evered et al., Nature 622, 268 (2023), and one-qubit gates of "
        "arXiv:2408.08288 (2024); the readout and all times are round figures of our own",
    ).edited(**changes)


def nv_centre(**changes: Any) -> Machine:
    """Return an electron spin, which gives photons, and a nuclear spin that cannot be read.

    Each option of `Machine` changes a figure.
    """
    return Machine(
        "nv_centre",
        qubits=2,
        cnot=_TWO * 8e-3,
        gate={0: _ONE * 5e-5, 1: _ONE * 5e-3},
        t1={0: 3e-3, 1: 0.1},
        t2={0: 3e-4, 1: 3e-3},
        durations={
            "cnot": 1e-6,
            "gate": {0: 1e-7, 1: 2e-5},
            "readout": 3e-7,
            "reset": 2e-6,
            "condition": 1e-6,
        },
        photons=(0.03, 0.021),
        source="CNOT and electron gates of Rong et al., Nat. Commun. 6, 8748 (2015); the nuclear "
        "gates, the photons and all times are round figures of our own, for room temperature",
    ).edited(**changes)


READY = {make.__name__: make for make in (trapped_ions, neutral_atoms, nv_centre)}
