"""Sense a qubit's detuning on an offline model of an IBM device (the extra 'ibm')."""

import sys

from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

import qfisynth as qs

small = "--small" in sys.argv
backend, qubit = (FakeManilaV2(), 1) if small else (FakeTorino(), 24)
channel = qs.channels.from_backend(backend, qubit, t=0.3 * backend.qubit_properties(qubit).t2)

front = qs.frontier(channel, uses=2, backend=backend, effort=0.02 if small else 1)
qs.plot.frontier(front, path="figures/device.png")
print(front, front[-1], sep="\n\n")

result = backend.run(front[-1].circuit(phi=2000, measure=True), shots=20_000).result()
print(front[-1].estimate(result))
