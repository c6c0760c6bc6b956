"""A design is a compiled strategy, with everything that can be done with it.

Aer is imported where it is used, so that exporting does not need it.
"""

import copy
import json
import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit

from circuits.building.assembly import Experiment, tooth_circuits
from circuits.building.drawing import as_latex, drawn
from circuits.building.process import require_unswitched
from circuits.building.qasm import DIALECTS, to_qasm, waits_in_slot
from circuits.estimation.photons import drawn_photons
from circuits.record import Record, with_baselines
from optimize.channel import Dynamics
from optimize.channel.dynamics import at_phi, origins_of, scalar_parts
from optimize.channel.forms import checked_phi
from optimize.errors import InputError, TooLargeError, flag, one_of, whole_number
from optimize.linalg import Array
from optimize.optimum import Optimum
from optimize.orders import listed
from qfisynth._files.folder import SHORTER, read_with_shorter, require_free, write_folder
from qfisynth._files.text import PathLike, as_path
from qfisynth._reports.header import qasm_header
from qfisynth._reports.summary import report_rows, summary
from qfisynth._reports.tables import html_table, text_table
from qfisynth._results.companions import companions
from qfisynth._results.outcomes import OutcomeTable
from synth.gates import cnot_count
from synth.noise import Errors
from synth.objectives.drift import shot_count
from synth.readout.sld import Readout
from synth.reference.combs import operator_of
from synth.reference.states import output_state, state_qfi
from synth.switch import switch_cnots
from synth.uses.emulation import signals_of

if TYPE_CHECKING:
    from circuits.drift.bench import CycleBench
    from circuits.estimation.bench import Bench
    from circuits.setting import Setting
    from circuits.simulation.verification import Verification
    from qfisynth._witness.witness import Witness

_log = logging.getLogger("qfisynth")
_CONDITIONS, _LISTED_BITS = ("errors", "backend", "process", "probe_qubit", "emulated"), 13


class Design:
    """A design is a strategy as gates. Get one from `design`, `frontier` or `load_design`.

    Methods that take `backend` accept a `BackendV2`, or the name of a ready or offline one.
    Those that take `process` put that circuit in each slot, in place of the channel's dilation.
    A list of circuits take turns.
    Where `errors`, `backend`, `process`, `probe_qubit` or `emulated` is left out, it is what the
    design was made for.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._last_bench: tuple[Any, Bench, Any] | None = None

    @property
    def channel(self) -> Dynamics:
        """Return the channel that it was designed for."""
        return self._record.channel

    @property
    def family(self) -> str:
        """Return the family, which is "par", "seq", "swi" or "sup"."""
        return self._record.strategy.family

    @property
    def uses(self) -> int:
        """Return the number of times that one run passes through the channel."""
        return self._record.strategy.uses

    @property
    def method(self) -> str:
        """Return the kind of route that was taken: "search", "narrow", "symmetric" or "exact"."""
        return self._record.method

    @property
    def route(self) -> str:
        """Return the name of the route that made the gates, such as "jump_flags" or "repeated"."""
        return self._record.route

    @property
    def gates(self) -> str:
        """Return the two-qubit gate, which every count of CNOTs counts."""
        return self._record.strategy.gate.name

    @property
    def optimum(self) -> Optimum | None:
        """Return the family's optimum. None for a long strategy past the reach of the SDP."""
        return self._record.optimum

    @property
    def upper_bound(self) -> float:
        """Return a QFI that no strategy of the family exceeds."""
        return self.optimum.upper if self.optimum else self._record.upper_bound or 0.0

    @property
    def qfi(self) -> Any:
        """Return the QFI of the teeth without errors, for each parameter alone."""
        if not np.ndim(self.channel.phi):
            return self._record.qfi
        parts = scalar_parts(self.channel)
        return np.array([state_qfi(output_state(self._record.strategy, part)) for part in parts])

    @property
    def risk(self) -> float:
        """Return the mean cost of one run of the measured circuit.

        Under a prior it is that of the best guess. With a weight it is tr(W F⁻¹), for the Fisher
        matrix F. For any other design it is 1/F.
        """
        record = self._record
        merit = self._readout.fisher if record.fisher is None else record.fisher
        if objective := record.conditions.risk:
            return objective.risk_at(merit)
        return 1 / merit if merit else math.inf

    @property
    def optimal(self) -> bool:
        """Say whether the teeth or, with `measured`, the bits meet the tolerance."""
        return self._record.optimal

    @property
    def total_cnots(self) -> int:
        """Return the CNOTs of the teeth, the SWITCH and the readout. Emulated uses do not count."""
        return self.cnots + self.switch_cnots + self.readout_cnots

    @property
    def switch_cnots(self) -> int:
        """Return the CNOTs that emulate the SWITCH."""
        return switch_cnots(self._record.strategy, self.channel)

    @property
    def orders(self) -> tuple[tuple[int, ...], ...]:
        """Return the orders of the uses that are superposed. Without a SWITCH there is one."""
        strategy = self._record.strategy
        if strategy.switched:
            return listed(strategy.orders, self.uses)
        return (tuple(range(self.uses)),)

    @property
    def cnots(self) -> int:
        """Return the CNOTs in the teeth alone: the most that one shot runs."""
        return self._record.strategy.cnots

    @property
    def qubits(self) -> int:
        """Return the width of the teeth."""
        return self._record.strategy.width

    @cached_property
    def shorter(self) -> "Design | None":
        """Return a circuit with fewer gates or uses that may be better to run, if there is one.

        It is a baseline that beats this design but cannot be repeated within one shot, or else the
        search's own circuit, if that fell short and a far longer one was taken.
        """
        return Design(self._record.shorter) if self._record.shorter else None

    @property
    def notes(self) -> tuple[str, ...]:
        """Return the notes on what fell short, and on what the model leaves out."""
        return tuple(summary(self._record)["notes"])

    @property
    def teeth(self) -> tuple[QuantumCircuit, ...]:
        """Return the circuit before each use, with the probe on the first qubits. Par has one."""
        return tooth_circuits(self._record.strategy)

    @property
    def choi(self) -> Array:
        """Return the comb of this very circuit, laid out as `optimum.strategy.choi` is."""
        return operator_of(self._record.strategy, self.channel).choi

    @property
    def readout_cnots(self) -> int:
        """Return the CNOTs after the last use."""
        return cnot_count(self._readout.gates)

    @property
    def _readout(self) -> Readout:
        if self._record.readout is None:
            raise TooLargeError(
                f"the state of these {self.qubits} qubits is too wide for a readout"
            )
        return self._record.readout

    def _experiment(self, measure: bool) -> Experiment:
        strategy = self._record.strategy.with_readout(self._readout.gates if measure else None)
        return Experiment(strategy, self.channel)

    def _setting(self, **given: Any) -> "Setting":
        from circuits.setting import Setting

        setting = Setting.remembered(
            self.channel, self._record.conditions, gates=self.gates, **given
        )
        if setting.process is not None:
            require_unswitched(self._record.strategy)
        return setting

    def _warn(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._record.notes:
                _log.warning("%s", note)

    def _bench(self, *ordered: Any, **given: Any) -> "Bench":
        """Return a bench, and keep it. Backends are told apart by identity, all else by value."""
        given |= zip(_CONDITIONS, ordered, strict=False)
        given = {name: value for name, value in given.items() if value is not None}
        backend = given.get("backend")
        model = getattr(getattr(backend, "options", None), "noise_model", None)
        values = {name: copy.copy(value) for name, value in given.items() if name != "backend"}
        key = backend if isinstance(backend, str) else id(backend), id(model), values
        if self._last_bench is None or self._last_bench[0] != key:
            bench = self._new_bench(self._setting(**given))
            self._warn(bench.doubts)
            self._last_bench = key, bench, (backend, model)  # they must outlive their ids
        return self._last_bench[1]

    def _new_bench(self, setting: "Setting") -> "Bench":
        from circuits.estimation.symmetric import symmetric_bench

        experiment, record = self._experiment(measure=True), self._record
        if not (record.populations and (record.wide or experiment.strategy.dynamic)):
            return setting.bench(experiment)
        if setting.conditions.noisy:
            raise TooLargeError(f"errors are not simulated for this state of {self.qubits} qubits")
        return symmetric_bench(experiment, record.populations)

    @property
    def window(self) -> Any:
        """Return the range in which no two values of φ give the same distribution of outcomes.

        Under a prior, and for each of several parameters, it is the range that `estimate` searches.
        """
        return self._bench().window

    def _phi(self, phi: Any) -> Any:
        if isinstance(phi, ParameterExpression):
            raise InputError("only `circuit` takes a Parameter; give phi as a number")
        return self.channel.phi if phi is None else checked_phi(self.channel, phi)

    def _symbol(self, phi: ParameterExpression, process: Any) -> ParameterExpression:
        conditions = self._record.conditions
        if process or conditions.process or conditions.cycle or not signals_of(self.channel):
            raise InputError(
                "phi can be a Parameter only where the uses are emulated, and it is a rotation of "
                "a qubit beside fixed noise; otherwise the gates change with it"
            )
        return phi

    def circuit(
        self,
        phi: Any = None,
        measure: bool = False,
        *,
        slots: bool = False,
        process: Any = None,
        backend: Any = None,
        probe_qubit: int | None = None,
    ) -> QuantumCircuit:
        """Return the whole experiment, on the registers probe, anc, control and env that it needs.

        Args:
            phi: The true value, by default the working point. It binds a process's parameter. Where
                a process has none, giving it adds a rotation after each delay, which stands in for
                the signal in a simulator. Leave it out for hardware. With emulated uses it may be a
                Qiskit `Parameter`, if it is a rotation beside fixed noise.
            measure: Add the readout, and measure all but env into the register meas.
            slots: Leave an opaque gate `slot_k` in the place of use k.
            backend: Compile to this device's gates and connectivity.
        """
        value = (
            self._symbol(phi, process) if isinstance(phi, ParameterExpression) else self._phi(phi)
        )
        if self._record.conditions.cycle and measure and not slots:
            _log.warning("this is only the first circuit of a cycle; a job needs all of circuits()")
            return self.circuits(phi, process=process, backend=backend, probe_qubit=probe_qubit)[0]
        made_for, experiment = self._record.conditions, self._experiment(measure)
        given = {"backend": backend, "process": process, "probe_qubit": probe_qubit}
        unchanged = all(option is None for option in given.values())
        if slots:
            if not unchanged:
                raise InputError("empty slots go with neither a process nor a backend")
            if phi is not None:
                _log.warning("phi has no effect on a circuit with empty slots")
            return experiment.slotted()
        if unchanged and not made_for.backend and (phi is None or made_for.process is None):
            return replace(experiment, process=made_for.process).circuit(value)
        from circuits.devices.placement import probe_places

        setting = self._setting(**given)
        running = setting if phi is None else setting.with_stand_ins()
        if (
            phi is not None
            and running.process
            and not all(one.num_parameters for one in running.process)
        ):
            _log.warning("phi has no effect on a process that has no parameter")
        if (placement := running.placed(experiment)) is None:
            self._warn(setting.doubts(experiment.strategy))
            return replace(experiment, process=running.process).circuit(value)
        circuit = placement.circuit(value)
        self._warn(setting.doubts(experiment.strategy, probe_places(circuit, experiment.strategy)))
        return circuit

    def circuits(
        self,
        phi: Any = None,
        measure: bool = True,
        *,
        slots: bool = False,
        process: Any = None,
        backend: Any = None,
        probe_qubit: int | None = None,
    ) -> list[QuantumCircuit]:
        """Return the measured circuits of a job, to run for equal shots, with `circuit`'s options.

        Without `drift` there is one. With it, they are a cycle of the device's own pulses, and
        `phi` stands in for the signal in a simulator that feels neither detuning nor ZZ.
        """
        given: dict[str, Any] = {"process": process, "backend": backend, "probe_qubit": probe_qubit}
        if self._record.conditions.cycle is None:
            return [self.circuit(phi, measure, slots=slots, **given)]
        if slots or not measure:
            raise InputError(
                "a cycle is made of a device's pulses and measurements; `circuit` gives the "
                "strategy "
                "with empty slots, or without its readout"
            )
        return cast("CycleBench", self._bench(**given)).circuits(
            None if phi is None else self._phi(phi)
        )

    def qasm(
        self,
        version: int | None = None,
        *,
        phi: Any = None,
        measure: bool = False,
        slots: bool = False,
        tooth: int | None = None,
        circuit: int | None = None,
        process: Any = None,
        backend: Any = None,
        probe_qubit: int | None = None,
        dialect: str = "standard",
    ) -> str:
        """Write `circuit` as OpenQASM 2 or, if asked for or a delay or a condition needs it, 3.

        With `tooth`, that tooth alone. With `circuit`, that one of `circuits`. Both count from 1.
        The `dialect` "braket" is QASM 3 with the names that Amazon Braket gives the gates.
        """
        device: dict[str, Any] = {
            "process": process,
            "backend": backend,
            "probe_qubit": probe_qubit,
        }
        if tooth is None and circuit is None:
            chosen = self.circuit(phi, measure, slots=slots, **device)
        elif tooth is None:
            cycle = self.circuits(phi, slots=slots, **device)
            if (number := whole_number("circuit", circuit, 1)) > len(cycle):
                raise InputError(f"circuit must be at most {len(cycle)}, not {number}")
            chosen = cycle[number - 1]
        elif (
            measure
            or slots
            or any(option is not None for option in (phi, circuit, *device.values()))
        ):
            raise InputError("a tooth is exported on its own, with no option but the version")
        elif whole_number("tooth", tooth, 1) > len(self.teeth):
            raise InputError(f"tooth must be at most {len(self.teeth)}, not {tooth}")
        else:
            chosen = self.teeth[tooth - 1]
        sensing = (
            process or self._record.conditions.process or (backend and origins_of(self.channel))
        )
        cycled = self._record.conditions.cycle and chosen.layout is not None
        waits = bool(cycled or (sensing and waits_in_slot(chosen)))
        if version == 2 and waits:
            raise InputError("QASM 2 has no delay; export this circuit as QASM 3")
        braket = one_of("dialect", dialect, DIALECTS) == "braket"
        if version is None:
            version = 3 if braket or waits or "if_else" in chosen.count_ops() else 2
        header = qasm_header(self._record, chosen, self._phi(phi))
        return to_qasm(chosen, version, header, braket=braket)

    def latex(self, *, measure: bool = False) -> str:
        """Write the drawing of `plot.circuit` as a LaTeX document, for the package qcircuit."""
        return as_latex(drawing_of(self, measure))

    def verify(self) -> "Verification":
        """Run the emitted gates in Aer, and compare their QFI with `qfi`."""
        from circuits.simulation.verification import verify, verify_each, verify_symmetric

        if self._record.wide and self._record.populations:
            return verify_symmetric(self._record.strategy, self._record.populations, self.qfi)
        if np.ndim(self.channel.phi):
            return verify_each(self._experiment(measure=False), self.qfi.tolist())
        return verify(self._experiment(measure=False), self.qfi)

    def fisher_information(
        self,
        *,
        phi: Any = None,
        errors: Errors | None = None,
        backend: Any = None,
        process: Any = None,
        probe_qubit: int | None = None,
        emulated: bool | None = None,
    ) -> Any:
        """Return the classical Fisher information of the measured circuit, as Aer finds it.

        For several parameters it is a matrix.
        """
        bench = self._bench(errors, backend, process, probe_qubit, emulated)
        return bench.fisher_information(self._phi(phi))

    def outcomes(self, *, phi: Any = None, **conditions: Any) -> OutcomeTable:
        """List each outcome with its share of the Fisher information, the greatest first.

        The `conditions` are those of `fisher_information`.
        """
        from circuits.estimation.outcomes import distribution_at

        if np.ndim(self.channel.phi) or self._record.conditions.cycle:
            raise InputError("outcomes are listed for one parameter, and for one circuit")
        if (bits := self._experiment(measure=True).strategy.bits) > _LISTED_BITS:
            raise TooLargeError(f"the outcomes of {bits} bits are too many to list")
        bench = self._bench(**{one_of("option", k, _CONDITIONS): v for k, v in conditions.items()})
        channel = at_phi(self.channel, self._phi(phi))
        return OutcomeTable.of(distribution_at(bench.outcomes, channel, self.uses))

    def witness(
        self,
        beats: str | None = None,
        *,
        errors: Errors | None = None,
        backend: Any = None,
        probe_qubit: int | None = None,
        shots: int | None = None,
    ) -> "Witness":
        """Plan two circuits whose counts show that this design beats a whole family.

        The errors act on the emulated uses and the SWITCH too. They only serve to plan.

        Args:
            beats: That family. By default it is Seq for Sup, and Par otherwise.
            shots: Those of each circuit. With them, even a design that cannot win gets a plan.
        """
        from qfisynth._witness.planning import witness_for

        setting = self._setting(errors=errors, backend=backend, probe_qubit=probe_qubit)
        return witness_for(self._experiment(measure=True), setting, self._record.qfi, beats, shots)

    def simulate(
        self,
        shots: int = 10_000,
        *,
        phi: Any = None,
        seed: int = 0,
        errors: Errors | None = None,
        backend: Any = None,
        process: Any = None,
        probe_qubit: int | None = None,
        emulated: bool | None = None,
        photons: bool = False,
    ) -> Any:
        """Draw counts from the probabilities that Aer gives, for `estimate` to read.

        A design under drift shares the shots among its `circuits`, and gives a list of counts. Its
        chip keeps to the calibration here; `DriftedChip` simulates one that does not. With
        `photons`, a machine that counts those gives their total, and the shots.
        """
        shots, seed = shot_count("shots", shots), whole_number("seed", seed, 0)
        bench = self._bench(errors, backend, process, probe_qubit, emulated)
        if flag("photons", photons):
            return drawn_photons(bench.outcomes([self._phi(phi)])[0, 0], shots, seed, bench.photons)
        return bench.counts(self._phi(phi), shots, seed)

    def estimate(
        self,
        counts: Any,
        *,
        errors: Errors | None = None,
        backend: Any = None,
        process: Any = None,
        probe_qubit: int | None = None,
        emulated: bool | None = None,
        reverse_bits: bool = False,
    ) -> Any:
        """Return the most likely φ. The errors are part of the model, so they do not bias it.

        It returns an `Estimate`, or a `JointEstimate` for several parameters. Under a prior it is
        the posterior's best guess, with a credible interval.

        On a device the estimate states the bias that drift may give it. A design that was made
        with `drift` fits the drifts together with φ.

        Args:
            counts: A mapping, a list of shots, or a result of Qiskit, Braket, pytket or Cirq. For
                several `circuits`, a list of those in their order, or the result of one job. An L
                in an outcome is a lost atom. For photons, give {"photons": total, "shots": shots}.
            reverse_bits: Read each outcome backwards, as bare bit strings from Braket need.
        """
        bench = self._bench(errors, backend, process, probe_qubit, emulated)
        estimate = bench.estimate(counts, flag("reverse_bits", reverse_bits))
        for warning in estimate.warnings:
            _log.warning("%s", warning)
        return replace(estimate, unit="rad/s") if origins_of(self.channel) else estimate

    def posterior(
        self,
        counts: Any,
        *,
        errors: Errors | None = None,
        backend: Any = None,
        process: Any = None,
        probe_qubit: int | None = None,
        emulated: bool | None = None,
        reverse_bits: bool = False,
    ) -> Any:
        """Return what is known of φ after these counts, as a prior for the next design.

        It is a frozen SciPy distribution or, after a discrete prior, (values, weights). The options
        are those of `estimate`.
        """
        from circuits.estimation.posterior import Posterior

        if "prior" not in self._record.conditions.options:
            raise InputError("a posterior needs a design that was made with a prior")
        bench = self._bench(errors, backend, process, probe_qubit, emulated)
        tally = bench.tallied(counts, flag("reverse_bits", reverse_bits))
        return cast(Posterior, bench.model).as_prior(tally)

    def report(self) -> dict[str, Any]:
        """Return costs, Fisher informations and baselines as plain data. It runs Aer."""
        return json.loads(self._report)

    @cached_property
    def _report(self) -> str:
        from qfisynth._reports.simulated import full_report

        record = with_baselines(self._record)
        report = full_report(record, self.verify(), self._bench() if record.readout else None)
        return json.dumps(report, indent=2) + "\n"

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write design.json to a folder, with the report, QASM, QPY and a drawing beside it."""
        folder = as_path(path)
        record = self._record
        require_free(folder, self.channel, self.uses, self.family, overwrite, record.conditions)
        files = companions(record, self._report, self.circuits() if record.readout else [])
        if self.shorter:
            self.shorter.save(folder / SHORTER, overwrite=overwrite)
        write_folder(folder, record, files)

    def __repr__(self) -> str:
        return text_table(report_rows(summary(self._record)))

    def _repr_html_(self) -> str:
        return html_table(report_rows(summary(self._record)), header=False)


def record_in(design: Design) -> Record:
    return design._record


def drawing_of(design: Design, measure: bool) -> QuantumCircuit:
    return drawn(design._experiment(measure))


def load_design(path: PathLike) -> Design:
    """Open a folder that `Design.save` wrote, or the design.json in it."""
    return Design(read_with_shorter(path))
