"""Design, export, run and estimate, on an offline model of an IBM device (the extra 'ibm')."""

import sys
from pathlib import Path

from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeManilaV2

import qfisynth as qs

backend = FakeManilaV2() if "--small" in sys.argv else FakeBoston()
design = qs.design(qs.channels.amplitude_damping(p=0.5), uses=2)

Path("figures").mkdir(exist_ok=True)
Path("figures/device.qasm").write_text(design.qasm(3, measure=True, backend=backend))

circuit = design.circuit(phi=1.1, measure=True, backend=backend)
counts = SamplerV2(backend).run([circuit], shots=20_000).result()[0].data.meas.get_counts()

print("Fisher information on the device:", design.fisher_information(backend=backend))
print(design.estimate(counts, backend=backend))
