"""Whether each route keeps `time_limit`, or says what it could not cover; and how Ctrl-C acts.

Usage: limits.py [PATTERN]

Each call runs twice, and the second counts, so that the kernel is warm.
"""

import contextlib
import logging
import os
import re
import signal
import sys
import threading

import numpy as np
from harness import header, isolated, row, timed
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import depolarizing_error
from scipy import stats

import qfisynth as qs

LIMIT, INTERRUPTED_AT = 2.0, 3.0
ERRORS = qs.Errors(cnot=0.01, readout=0.01)


def damping():
    return qs.channels.amplitude_damping(0.35)


def generic():
    return qs.channels.random(0)


def noisy_rzz():
    circuit = QuantumCircuit(2)
    circuit.rzz(Parameter("a"), 0, 1)
    return qs.channels.from_circuit(circuit, noise=depolarizing_error(0.01, 2), phi=np.pi / 2)


def qubit():
    return qs.channels.from_backend("FakeManila", 1, t=2e-5)


CASES = {
    "generic, 3 uses": (generic, 3, {}),
    "generic, 2 uses": (generic, 2, {}),
    "damping, 5 uses": (damping, 5, {}),
    "damping, 4 uses of Sup": (damping, 4, {"family": "sup"}),
    "damping, 20 uses of Par": (damping, 20, {"family": "par"}),
    "damping, 100 uses": (damping, 100, {}),
    "noisy RZZ, 8 uses": (noisy_rzz, 8, {}),
    "measured, 4 uses": (generic, 4, {"measured": True, "tolerance": 1e-2}),
    "narrow, 3 uses": (generic, 3, {"method": "narrow"}),
    "exact, 4 uses": (generic, 4, {"method": "exact"}),
    "errors, 3 uses": (damping, 3, {"errors": ERRORS}),
    "errors, 20 uses": (damping, 20, {"errors": ERRORS}),
    "a device, 2 uses": (qubit, 2, {"backend": "FakeManila"}),
    "drift, 8 uses": (qubit, 8, {"backend": "FakeManila", "drift": qs.Drift()}),
    "a prior, 2 uses": (damping, 2, {"prior": stats.norm(1, 0.5)}),
    "a prior, 5 uses": (damping, 5, {"prior": stats.norm(1, 0.5)}),
    "a field, 2 uses": (lambda: qs.channels.field(0.5, 0.5, 0.7, t=0.6, damping=0.1), 2, {}),
    "dynamic, 100 uses": (damping, 100, {"dynamic": True}),
}


def limited(name):
    logging.disable(logging.WARNING)
    channel, uses, options = CASES[name]
    made, seconds = timed(qs.design, channel(), uses, time_limit=LIMIT, **options)
    if seconds < 20:  # a new channel, so that no bound is remembered
        made, seconds = timed(qs.design, channel(), uses, time_limit=LIMIT, **options)
    said = next((note.split("cut short ")[1] for note in made.notes if "cut short" in note), "")
    kept = "yes" if seconds < 1.5 * LIMIT + 2 else "by its note" if said else "**no**"
    return {"cells": [made.route, seconds, kept, said]}


def interrupted(name):
    logging.disable(logging.WARNING)
    channel, uses, options = CASES[name]
    channel, design = channel(), qs.design
    (timer := threading.Timer(INTERRUPTED_AT, os.kill, (os.getpid(), signal.SIGINT))).start()

    def call():
        with contextlib.suppress(KeyboardInterrupt):
            design(channel, uses, **options)
        timer.cancel()

    late = timed(call)[1] - INTERRUPTED_AT
    return {"cells": [late if late > 0 else "done before"]}


def thousand():
    made, seconds = timed(qs.design, damping(), 1000, dynamic=True)
    return {"seconds": seconds, "qfi": made.qfi}


if __name__ == "__main__":
    header("Case", "Route", "Seconds", "Kept", "What the note names", "Seconds after Ctrl-C")
    for name in filter(re.compile(sys.argv[1] if sys.argv[1:] else "").search, CASES):
        found = [isolated(one, name, limit=150) for one in (limited, interrupted)]
        row(name, *(cell for one in found for cell in one.get("cells", [one.get("failed")])))
    if not sys.argv[1:]:
        header("Dynamic uses", "Seconds", "GB", "QFI")
        found = isolated(thousand)
        row(1000, found["seconds"], found["GB"], f"{found['qfi']:.1f}")
