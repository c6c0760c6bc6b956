"""The Fisher information that survives FakeBoston's errors, for Seq on damping at p = 0.5."""

from harness import header, isolated, row

import qfisynth as qs
from circuits.devices.placement import two_qubit_gates


def survives(uses, method):
    made = qs.design(qs.channels.amplitude_damping(0.5), uses, method=method, readout="search")
    outside, inside = two_qubit_gates(made.circuit(measure=True, backend="FakeBoston"))
    fisher = made.fisher_information(backend="FakeBoston")
    return {
        "cells": [
            made.cnots,
            made.readout_cnots,
            outside,
            inside,
            f"{made.qfi:.4f}",
            f"{fisher:.4f}",
        ]
    }


if __name__ == "__main__":
    header(
        "Uses",
        "Method",
        "CNOTs",
        "Readout CNOTs",
        "CZ outside slots",
        "CZ inside",
        "Ideal",
        "Survives",
    )
    for uses in (2, 3):
        for method in ("search", "exact"):
            result = isolated(survives, uses, method, limit=900)
            row(uses, method, *result.get("cells", [result.get("failed")]))
