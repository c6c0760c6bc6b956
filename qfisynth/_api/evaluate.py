"""The worth of a user's own circuits."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.building.importing import gates_of
from circuits.record import ceiling, record_of
from circuits.rivals import baselines, plain_rivals, shorter_optima
from circuits.setting import Setting
from circuits.simulation.verification import verify
from optimize.algorithm import undefined
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import caveats_of, environment_levels, is_plain, period_of
from optimize.errors import InputError, one_of, whole_number
from optimize.machine import require_memory
from qfisynth._files.circuits import as_circuit
from qfisynth._reports.comparison import baseline_rows, comparison, verdict
from qfisynth._reports.tables import Rows, Tabular
from synth.budget import Budget
from synth.gates import Gate, Gates
from synth.noise import Errors
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits


@dataclass(frozen=True, repr=False)
class Evaluation(Tabular):
    """Attributes:
    qfi: Without errors. `verified` says whether Aer agrees.
    optimal_qfi: That of the family. None past the reach of the SDP.
    upper_bound: A QFI that no strategy of the family exceeds.
    share: `qfi` over the optimum, or over the bound where there is none.
    fisher: The classical Fisher information under the errors. None without a readout.
    baselines: As in a design's report, under the same errors.
    """

    family: str
    uses: int
    cnots: int
    qubits: int
    qfi: float
    verified: bool
    optimal_qfi: float | None
    upper_bound: float
    share: float
    fisher: float | None
    baselines: dict[str, float | None]
    notes: tuple[str, ...]

    def report(self) -> dict[str, Any]:
        """The same as plain data, with the gain over Ramsey."""
        return {"format_version": 1, **asdict(self), **comparison(self._merit, self.baselines)}

    @property
    def _merit(self) -> float:
        return self.qfi if self.fisher is None else self.fisher

    def _rows(self) -> Rows:
        report = self.report()
        top = "optimum" if self.optimal_qfi is not None else "upper bound"
        return [
            *(("warning", sentence) for sentence in verdict(self._merit, report)),
            (
                "circuit",
                f"{self.family.title()}, {self.uses} use(s), {self.cnots} CNOTs",
            ),
            ("QFI", f"{self.qfi:.8g} ({'Aer agrees' if self.verified else 'Aer DISAGREES'})"),
            (
                "share",
                f"{100 * self.share:.4g}% of the {top}, {self.optimal_qfi or self.upper_bound:.8g}",
            ),
            *([] if self.fisher is None else [("Fisher", f"{self.fisher:.8g}")]),
            *baseline_rows(report),
            *(("note", note) for note in self.notes),
        ]


def evaluate(
    channel: Dynamics,
    teeth: Any,
    family: str = "seq",
    *,
    uses: int | None = None,
    readout: Any = None,
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    spread: float | None = None,
) -> Evaluation:
    """The QFI of your own teeth and, if you bring a readout, their Fisher information under errors.

    Args:
        teeth: Circuits or QASM files, shaped like `Design.teeth`: one before each use, with the
            probe on the first qubits. Par has one, with all its probes first.
        uses: Needed for Par, unless the tooth has a register called probe.
        readout: The gates after the last use. If it measures no qubit, all are measured.
    """
    family = one_of("family", family, ("par", "seq", "swi", "sup"))
    if family in ("swi", "sup") and not is_plain(require_channel(channel)):
        raise InputError(
            undefined(channel, family) or "for unequal uses, circuits are run for Par and Seq only"
        )
    listed = teeth if isinstance(teeth, Sequence) and not isinstance(teeth, str) else [teeth]
    circuits = [as_circuit(f"tooth {k}", own) for k, own in enumerate(listed, start=1)]
    ending = None if readout is None else as_circuit("readout", readout)
    plan = _plan(require_channel(channel), circuits, family, uses, ending)
    given = dict(backend=backend, process=process, probe_qubit=probe_qubit, spread=spread)
    setting = Setting.checked(channel, errors=errors, **given)
    ideal = errors is None and backend is None and not spread
    if ending is None and not ideal:
        raise InputError("errors and a spread act on what is measured, so they need a readout")
    optimum, bound = ceiling(channel, plan.uses, family, "auto")
    qfi = record_of(plan, None, channel, "search", Budget(), optimum).qfi
    fisher, top = None, optimum.upper if optimum else bound or 0.0
    if ending is not None:
        experiment = Experiment(plan, channel, _readout(ending, plan))
        fisher = setting.bench(experiment).merit
    shorter = shorter_optima(channel, plan.uses, family) if ideal else {}
    return Evaluation(
        family,
        plan.uses,
        plan.cnots,
        plan.width,
        qfi,
        verify(Experiment(plan, channel), qfi).passed,
        optimum.qfi if optimum else None,
        top,
        qfi / top if top else 0.0,
        fisher,
        baselines(plain_rivals(setting, plan.uses), shorter, plan.uses, period_of(channel)),
        (*channel.notes, *caveats_of(channel, plan.uses), *setting.notes),
    )


def _plan(
    channel: Dynamics,
    teeth: list[QuantumCircuit],
    family: str,
    uses: int | None,
    readout: QuantumCircuit | None,
) -> GateStrategy:
    probe, parts = (
        probe_qubits(channel),
        [gates_of(f"tooth {k}", c) for k, c in enumerate(teeth, 1)],
    )
    if not teeth or any(measured for _, measured in parts):
        raise InputError("there must be a tooth, and only the readout may measure")
    gates = [own for own, _ in parts]
    if family == "par" and uses is None:
        uses = next((own.size // probe for own in teeth[0].qregs if own.name == "probe"), None)
        if uses is None:
            raise InputError("Par needs uses=, which says how many of the first qubits are probes")
    uses = len(teeth) if uses is None else whole_number("uses", uses, 1)
    if family == "swi":
        gates += [()] * (uses - len(gates))
        if any(gates[1:]):
            raise InputError(
                "SWI has no control between the uses, so only its first tooth has gates"
            )
    if len(gates) != (needed := 1 if family == "par" else uses):
        raise InputError(f"{family.title()} at {uses} uses has {needed} teeth, not {len(gates)}")
    plan = GateStrategy(family, uses, probe, max(own.num_qubits for own in teeth), tuple(gates))
    if readout is not None and not plan.switched:
        plan = GateStrategy(family, uses, probe, max(plan.width, readout.num_qubits), plan.teeth)
    if plan.width < plan.probes:
        raise InputError(f"the probes need {plan.probes} qubits, and the teeth have {plan.width}")
    if plan.switched and plan.resets:
        raise InputError("a reset would tell the orders of a SWITCH apart")
    purified = (
        2 ** min(plan.width + 1, 60)
        if plan.resets
        else min(
            2 ** (plan.width + 1),
            (max(own.rank for own in channel.entries) + 1) ** uses
            * environment_levels(channel) ** 2,
        )
    )
    require_memory(
        100.0 * min(2**plan.width * purified, 10**40), f"a circuit on {plan.width} qubits"
    )
    return plan


def _readout(circuit: QuantumCircuit, plan: GateStrategy) -> Gates:
    """A qubit that is not measured is reset, so that reading it says nothing."""
    gates, measured = gates_of("readout", circuit)
    if circuit.num_qubits > (system := plan.width + plan.controls):
        raise InputError(f"the readout has {circuit.num_qubits} qubits, and the strategy {system}")
    return (*gates, *(Gate("reset", (q,)) for q in range(system) if measured and q not in measured))
