"""A compiled strategy, and everything that can be done with it.

Aer and the search are imported where they are used, so that exporting needs neither.
"""

import contextlib
import copy
import io
import json
import logging
import operator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qiskit import qpy
from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment, tooth_circuits
from circuits.building.qasm import to_qasm
from circuits.estimation.counts import count_vector, reversed_bits, sampled_counts
from optimize.channel import Channel
from optimize.errors import InputError, TooLargeError, flag, real_number, whole_number
from optimize.optimum import Optimum
from qfisynth._files.folder import read_folder, require_free, write_folder
from qfisynth._files.text import PathLike, as_path
from qfisynth._record import Record
from qfisynth._report import full_report, qasm_header, report_rows, summary
from qfisynth._tables import html_table, text_table
from synth.gates import cnot_count
from synth.readout import Readout, exact_readout

if TYPE_CHECKING:
    from circuits.estimation.bench import Bench
    from circuits.estimation.likelihood import Estimate
    from circuits.verification import Verification

_log = logging.getLogger("qfisynth")
_QPY_VERSION = 13  # every Qiskit that we allow reads it


class Design:
    """A strategy as gates. Get one from `design`, `frontier` or `load_design`.

    Methods that take `backend` accept a `BackendV2`, or the name of an offline IBM fake backend.
    Those that take `process` put that circuit in each slot, in place of the channel's dilation.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._last_bench: tuple[tuple[Any, Any], Any, Bench] | None = None

    @property
    def channel(self) -> Channel:
        return self._record.channel

    @property
    def family(self) -> str:
        return self._record.plan.family

    @property
    def uses(self) -> int:
        return self._record.plan.uses

    @property
    def method(self) -> str:
        """The route that made the gates: "exact" also when the search fell back on it."""
        return self._record.method

    @property
    def optimum(self) -> Optimum | None:
        """The family's optimum. None for a long strategy past the reach of the SDP."""
        return self._record.optimum

    @property
    def upper_bound(self) -> float:
        """A QFI that no strategy of the family exceeds."""
        return self.optimum.upper if self.optimum else self._record.upper_bound or 0.0

    @property
    def qfi(self) -> float:
        return self._record.qfi

    @property
    def optimal(self) -> bool:
        """Whether the gates are known to reach the optimum, within the tolerance."""
        return self._record.optimal

    @property
    def cnots(self) -> int:
        """In the teeth. For Sup, in one branch."""
        return self._record.plan.cnots

    @property
    def qubits(self) -> int:
        """The width of the teeth."""
        return self._record.plan.width

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(summary(self._record)["notes"])

    @property
    def teeth(self) -> tuple[QuantumCircuit, ...]:
        """The circuit before each use, with the probe on the first qubits. Par has one."""
        return tooth_circuits(self._record.plan)

    @property
    def readout_cnots(self) -> int:
        return cnot_count(self._readout.gates)

    @cached_property
    def _readout(self) -> Readout:
        record = self._record
        if record.readout or record.readout_method == "exact":
            return record.readout or exact_readout(record.plan, record.channel)
        from synth.search.readouts import short_readout

        return short_readout(record.plan, record.channel, record.budget)

    def _readout_if_any(self) -> Readout | None:
        try:
            return self._readout
        except TooLargeError:
            return None

    def _experiment(self, measure: bool, process: Any = None) -> Experiment:
        readout = self._readout.gates if measure else None
        return Experiment(self._record.plan, self.channel, readout, process)

    def _bench(self, backend: Any = None, process: Any = None) -> "Bench":
        """The bench for the last backend and process is kept."""
        from circuits.devices.backends import as_device
        from circuits.estimation.bench import Bench

        key = backend, getattr(getattr(backend, "options", None), "noise_model", None)
        last = self._last_bench
        if last is None or not all(map(operator.is_, key, last[0])) or process != last[1]:
            device = None if backend is None else as_device(backend)
            bench = Bench(self._experiment(measure=True), device, process)
            last = self._last_bench = key, copy.copy(process), bench
        return last[2]

    @property
    def window(self) -> tuple[float, float]:
        """The range in which no two values of φ give the same distribution of outcomes."""
        return self._bench().estimator.window

    def _phi(self, phi: float | None) -> float:
        return self.channel.phi if phi is None else real_number("phi", phi, -1e50, 1e50)

    def circuit(
        self,
        phi: float | None = None,
        measure: bool = False,
        *,
        slots: bool = False,
        process: QuantumCircuit | None = None,
        backend: Any = None,
    ) -> QuantumCircuit:
        """The whole experiment, on the registers probe, anc, control and env that it needs.

        Args:
            phi: The true value, by default the working point. It binds a process's parameter.
            measure: Add the readout, and measure all but env into the register meas.
            slots: Leave an opaque gate `slot_k` in the place of use k.
            backend: Compile to this device's gates and connectivity.
        """
        value, experiment = self._phi(phi), self._experiment(measure, process)
        if slots:
            if process is not None or backend is not None:
                raise InputError("empty slots go with neither a process nor a backend")
            return experiment.slotted()
        if backend is None:
            return experiment.circuit(value)
        from circuits.devices.backends import as_device
        from circuits.devices.placement import place

        return place(experiment, as_device(backend)).circuit(value)

    def qasm(
        self,
        version: int = 2,
        *,
        phi: float | None = None,
        measure: bool = False,
        slots: bool = False,
        tooth: int | None = None,
        process: QuantumCircuit | None = None,
        backend: Any = None,
    ) -> str:
        """`circuit` as OpenQASM 2 or 3. With `tooth`, that tooth alone, counted from 1."""
        if tooth is None:
            circuit = self.circuit(phi, measure, slots=slots, process=process, backend=backend)
        elif measure or slots or any(option is not None for option in (phi, process, backend)):
            raise InputError("a tooth is exported on its own, with no option but the version")
        elif whole_number("tooth", tooth, 1) > len(self.teeth):
            raise InputError(f"tooth must be at most {len(self.teeth)}, not {tooth}")
        else:
            circuit = self.teeth[tooth - 1]
        if (
            version == 2
            and process is not None
            and "delay" in process.decompose(reps=9).count_ops()
        ):
            raise InputError("QASM 2 has no delay; export this circuit as QASM 3")
        return to_qasm(circuit, version, qasm_header(self._record, circuit, self._phi(phi)))

    def verify(self) -> "Verification":
        """Run the emitted gates in Aer, and compare their QFI with `qfi`."""
        from circuits.verification import verify

        return verify(self._experiment(measure=False), self.qfi)

    def fisher_information(self, *, backend: Any = None, process: Any = None) -> float:
        """The classical Fisher information of the measured circuit, under a backend's errors."""
        return self._bench(backend, process).fisher_information()

    def simulate(
        self,
        shots: int = 10_000,
        *,
        phi: float | None = None,
        seed: int = 0,
        backend: Any = None,
        process: Any = None,
    ) -> dict[str, int]:
        """Counts drawn from the probabilities that Aer gives."""
        shots, seed = whole_number("shots", shots, 1), whole_number("seed", seed, 0)
        if shots > 10**15:
            raise InputError("shots must be at most 10^15")
        return sampled_counts(
            self._bench(backend, process).outcomes([self._phi(phi)])[0], shots, seed
        )

    def estimate(
        self, counts: Any, *, backend: Any = None, process: Any = None, reverse_bits: bool = False
    ) -> "Estimate":
        """The most likely φ. With a backend, its errors are part of the model.

        Args:
            counts: A mapping, a list of shots, or a result of Qiskit, Braket, pytket or Cirq.
            reverse_bits: Read each outcome backwards, as bare bit strings from Braket need.
        """
        plan = self._record.plan
        vector = count_vector(counts, plan.width + plan.controls)
        vector = reversed_bits(vector) if flag("reverse_bits", reverse_bits) else vector
        estimate = self._bench(backend, process).estimator.estimate(vector)
        for warning in estimate.warnings:
            _log.warning("%s", warning)
        return estimate

    def report(self) -> dict[str, Any]:
        """Costs and Fisher informations as plain data. It runs Aer, and finds the readout."""
        return json.loads(self._report)

    @cached_property
    def _report(self) -> str:
        readout, estimator = self._readout_if_any(), None
        with contextlib.suppress(InputError):  # without a readout or a signal there is no window
            estimator = self._bench().estimator if readout and self.qfi else None
        report = full_report(self._record, self.verify(), readout, estimator)
        return json.dumps(report, indent=2) + "\n"

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write design.json to a folder, with the report, QASM, QPY and a drawing beside it."""
        folder = as_path(path)
        require_free(folder, self.channel, self.uses, self.family, overwrite)
        record = replace(self._record, readout=self._readout_if_any())
        binary, strategy = io.BytesIO(), self.circuit(slots=True)
        qpy.dump(self.circuit(), binary, version=max(_QPY_VERSION, qpy.QPY_COMPATIBILITY_VERSION))
        drawing = strategy.draw("text", fold=120) if len(strategy) <= 3000 else "too long to draw"
        texts = {
            "report.json": self._report,
            "report.txt": text_table(report_rows(self.report())) + "\n",
            "circuit.qasm": self.qasm(2),
            "circuit3.qasm": self.qasm(3),
            "circuit.txt": f"{drawing}\n",
        }
        files = {name: text.encode() for name, text in texts.items()}
        write_folder(folder, record, {**files, "circuit.qpy": binary.getvalue()})

    def __repr__(self) -> str:
        return text_table(report_rows(summary(self._record)))

    def _repr_html_(self) -> str:
        return html_table(report_rows(summary(self._record)), header=False)


def load_design(path: PathLike) -> Design:
    """Open a folder that `Design.save` wrote, or the design.json in it."""
    return Design(read_folder(path)[0])
