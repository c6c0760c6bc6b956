"""Many uses, beside QMetro++ (GPL). Usage: long_strategies.py [gates] [peer] [par] [bounds]

`peer` and `bounds` need `pip install qmetro`.
"""

import logging
import sys

from harness import header, isolated, row, timed

import qfisynth as qs
from qfisynth._results.design import record_in

CASES = [
    ("amplitude_damping", 20, 3),
    ("amplitude_damping", 1000, 4),
    ("transverse_dephasing", 100, 4),
    ("telegraph", 20, 3),
]
DAMPING, PEER_LIMIT = qs.channels.amplitude_damping(0.25), 100


def as_gates(name, uses, qubits):
    logging.disable(logging.WARNING)
    qs.design(
        qs.channels.dephasing(0.1), 6, max_qubits=4, effort=0.01
    )  # loads the compiled kernels
    channel = getattr(qs.channels, name)(0.25, *[-0.75] * (name == "telegraph"))
    made, seconds = timed(qs.design, channel, uses, measured=False, max_qubits=qubits)
    check, rivals = made.verify(), record_in(made).baselines
    values = check.qfi * check.passed, made.upper_bound, rivals["ramsey"], rivals["shorter"]
    most = max(tooth.count_ops().get("cx", 0) for tooth in made.teeth)
    return {"cells": [made.qubits, *(f"{value / uses:.7g}" for value in values), most, seconds]}


def as_isometries(uses, qubits):
    qs.bounded_strategy(DAMPING, 1, qubits=qubits)
    found, seconds = timed(qs.bounded_strategy, DAMPING, uses, qubits=qubits, workers=1)
    return {"cells": [f"{found.qfi / uses:.4g}", seconds]}


def their_channel():
    import numpy as np
    import qmetro

    np.random.seed(0)
    return qmetro, qmetro.ParamChannel(
        krauses=list(DAMPING.kraus), dkrauses=list(DAMPING.derivative)
    )


def their_strategy(uses, qubits):
    qmetro, channel = their_channel()
    result, seconds = timed(qmetro.iss_tnet_adaptive_qfi, channel, uses, 2 ** (qubits - 2))
    return {"cells": [f"{float(result[0]) / uses:.4g}", seconds]}


def our_bound(uses):
    value, seconds = timed(lambda: qs.bounds(DAMPING, uses).chained)
    return {"cells": [f"{qs.bounds(DAMPING, uses).iterative:.5g}", f"{value:.5g}", seconds]}


def their_bound(uses):
    qmetro, channel = their_channel()
    values, seconds = timed(qmetro.ad_bounds, channel, uses)
    return {"cells": [f"{float(values[-1]):.5g}", seconds]}


def symmetric(uses):
    made, seconds = timed(
        qs.design, qs.channels.amplitude_damping(0.5), uses, "par", measured=False
    )
    check = made.verify()
    verdict = "passed" if check.passed else "FAILED"
    return {
        "cells": [
            f"{made.optimum.qfi:.8g}",
            made.total_cnots,
            f"{1 / made.risk / made.optimum.qfi:.3f}",
            seconds,
            verdict,
        ]
    }


def cells(function, *args, width=2, limit=900):
    result = isolated(function, *args, limit=limit)
    return result.get("cells") or [result["failed"], *[""] * (width - 1)]


def gates():
    header(
        "Channel", "Uses", "Qubits", "QFI", "Bound", "Ramsey", "Shorter", "CNOTs a tooth", "Seconds"
    )
    for case in CASES:
        row(*case[:2], *cells(as_gates, *case))


def peer():
    header("Uses", "Memory qubits", "Ours", "Seconds", "QMetro++", "Seconds")
    for uses, qubits in [(10, 3)]:
        theirs = cells(their_strategy, uses, qubits, limit=PEER_LIMIT)
        row(uses, qubits - 2, *cells(as_isometries, uses, qubits), *theirs)


def par():
    header("Uses", "Optimum", "CNOTs", "Measured share", "Seconds", "State in Aer")
    for uses in 8, 20:
        row(uses, *cells(symmetric, uses, width=5))


def bounds():
    header("Uses", "Iterative", "Chained", "Seconds", "QMetro++", "Seconds")
    for uses in [50]:
        row(uses, *cells(our_bound, uses, width=3), *cells(their_bound, uses, limit=PEER_LIMIT))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["gates", "peer", "par", "bounds"]:
        {"gates": gates, "peer": peer, "par": par, "bounds": bounds}[part]()
