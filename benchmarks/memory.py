"""Designs for noise with memory. Usage: memory.py [short] [long]"""

import logging
import sys

from harness import header, isolated, row, timed

import qfisynth as qs
from qfisynth._results.design import baselines_of

TELEGRAPH = qs.channels.telegraph(0.25, -0.75)
CHANNELS = {
    "telegraph": TELEGRAPH,
    "swap_memory": qs.channels.swap_memory(),
    "echo": qs.sequence(qs.channels.telegraph(0.25, 1, t=sign) for sign in (1, -1)),
}


def designed(name, uses, qubits=None):
    logging.disable(logging.WARNING)
    made, seconds = timed(qs.design, CHANNELS[name], uses, max_qubits=qubits)
    check, ramsey = made.verify(), baselines_of(made)["ramsey"]
    values = {"qfi": check.qfi * check.passed, "top": made.upper_bound, "ramsey": ramsey}
    return {**values, "cnots": made.cnots, "qubits": made.qubits, "s": seconds}


def short():
    header("Channel", "Uses", "QFI in Aer", "Optimum", "Ramsey", "CNOTs", "Qubits", "Seconds")
    for name, channel in CHANNELS.items():
        for uses in (2, 4, 20) if len(channel.entries) > 1 else (2, 3):
            r = isolated(designed, name, uses)
            values = (f"{r[key]:.8g}" for key in ("qfi", "top"))
            row(name, uses, *values, r["ramsey"], r["cnots"], r["qubits"], r["s"])


def long():
    header("Uses", "Qubits", "QFI in Aer", "Bound", "Ramsey", "CNOTs", "Seconds")
    for qubits in 3, 4:
        for uses in 20, 50:
            r = isolated(designed, "telegraph", uses, qubits)
            values = (f"{r[key] / uses:.4g}" for key in ("qfi", "top", "ramsey"))
            row(uses, r["qubits"], *values, r["cnots"], r["s"])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["short", "long"]:
        globals()[part]()
