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

from harness import header, isolated, row, timed
from scipy import stats

import qfisynth as qs

LIMIT, INTERRUPTED_AT = 2.0, 3.0
ERRORS = qs.Errors(cnot=0.01, readout=0.01)


def damping():
    return qs.channels.amplitude_damping(0.35)


def generic():
    return qs.channels.random(0)


def qubit():
    return qs.channels.from_backend("FakeManila", 1, t=2e-5)


CASES = {
    "generic, 3 uses": (generic, 3, {}),
    "damping, 100 uses": (damping, 100, {}),
    "measured, 4 uses": (generic, 4, {"measured": True, "tolerance": 1e-2}),
    "errors, 3 uses": (damping, 3, {"errors": ERRORS}),
    "emulated, 2 uses": (damping, 2, {"errors": ERRORS, "emulated": True}),
    "RZZ, 3 uses": (generic, 3, {"gates": "rzz"}),
    "a device, 2 uses": (qubit, 2, {"backend": "FakeManila"}),
    "a prior, 2 uses": (damping, 2, {"prior": stats.norm(1, 0.5)}),
}


def limited(name):
    logging.disable(logging.WARNING)
    channel, uses, options = CASES[name]
    for _ in range(2):  # each has a new channel, so that no bound is remembered
        made, seconds = timed(qs.design, channel(), uses, time_limit=LIMIT, **options)
    said = next((note.split("cut short ")[1] for note in made.notes if "cut short" in note), "")
    kept = "yes" if seconds < 1.5 * LIMIT + 2 else "by its note" if said else "**no**"
    return {"cells": [made.route, seconds, kept, said]}


def interrupted(name):
    logging.disable(logging.WARNING)
    channel, uses, options = CASES[name]
    channel, design = channel(), qs.design
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    (timer := threading.Timer(INTERRUPTED_AT, os.kill, (os.getpid(), signal.SIGINT))).start()

    def call():
        with contextlib.suppress(KeyboardInterrupt):
            design(channel, uses, **options)
        timer.cancel()

    late = timed(call)[1] - INTERRUPTED_AT
    return {"cells": [late if late > 0 else "done before"]}


if __name__ == "__main__":
    header("Case", "Route", "Seconds", "Kept", "What the note names", "Seconds after Ctrl-C")
    for name in filter(re.compile(sys.argv[1] if sys.argv[1:] else "").search, CASES):
        found = [isolated(one, name, limit=150) for one in (limited, interrupted)]
        row(name, *(cell for one in found for cell in one.get("cells", [one.get("failed")])))
