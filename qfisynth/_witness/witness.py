"""A witness is an experiment that shows one family to beat another."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.building.qasm import to_qasm, to_qpy
from circuits.estimation.counts import sampled_counts
from circuits.witness.plan import Plan
from circuits.witness.verdict import Verdict, verdict_of
from optimize.errors import InputError, flag, whole_number
from optimize.families import FAMILIES
from qfisynth._files.atomic import require_writable, write_atomically
from qfisynth._files.qpy import read_qpy
from qfisynth._files.text import PathLike, as_path, decode, read_bytes
from qfisynth._reports.tables import text_table
from qfisynth._witness.file import MAIN, plan_json, plan_of_json
from synth.objectives.drift import shot_count

_log = logging.getLogger("qfisynth")
Circuits = Callable[[], list[QuantumCircuit]]


class Witness:
    """A witness has two circuits, and a test of their counts. Get one from `Design.witness`."""

    def __init__(self, plan: Plan, circuits: Circuits, checks: Circuits) -> None:
        self._plan, self._circuits, self._checks = plan, circuits, checks

    @property
    def phis(self) -> tuple[float, float]:
        """Return the two values of φ, the lower one first."""
        return self._plan.phis

    @property
    def limit(self) -> float:
        """Return the certified bound on the family that is to be beaten."""
        return self._plan.limit

    @property
    def shots(self) -> int:
        """Return the shots of each circuit. By default, nine runs in ten then reach 5σ."""
        return self._plan.shots

    @property
    def notes(self) -> tuple[str, ...]:
        """Say what a claim assumes, and what it does not show."""
        return self._plan.notes

    def circuits(self) -> list[QuantumCircuit]:
        """Return the measured circuit for each of `phis`."""
        return self._circuits()

    def checks(self) -> list[QuantumCircuit]:
        """Return circuits of one bit that measure each emulated use, for `result` to allow for."""
        return self._checks()

    def simulate(self, shots: int | None = None, *, seed: int = 0) -> list[dict[str, int]]:
        """Draw counts for both circuits from the model that the plan was made with."""
        shots = self.shots if shots is None else shot_count("shots", shots)
        seeds = np.random.SeedSequence(whole_number("seed", seed, 0)).generate_state(2)
        rows = zip(self._plan.statistic.predicted, seeds, strict=True)
        return [sampled_counts(row, shots, int(one)) for row, one in rows]

    def result(self, counts: Any, *, checks: Any = None, reverse_bits: bool = False) -> Verdict:
        """Test counts against the limit. The number of shots must not depend on the outcomes.

        Args:
            counts: Those of both circuits in their order, or the result of one job.
            checks: The same for the check circuits. If they allow the lesser family more than the
                stated channel does, the limit is raised.
            reverse_bits: Read each outcome backwards, as bare bit strings from Braket need.
        """
        verdict, doubts = verdict_of(self._plan, counts, checks, flag("reverse_bits", reverse_bits))
        for doubt in doubts:
            _log.warning("%s", doubt)
        return verdict

    def report(self) -> dict[str, Any]:
        """Return the plan as plain data, with the Fisher information that its model expects."""
        plan, statistic = self._plan, self._plan.statistic
        return {
            **{name: getattr(plan, name) for name in ("family", "uses", "beats", "limit", "shots")},
            "phis": list(plan.phis),
            "backend": plan.backend,
            "expected_fisher": statistic.fisher(statistic.predicted)[0],
            "power": statistic.power(plan.shots, plan.limit),
            "notes": list(plan.notes),
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the plan to a folder, with its circuits and its checks as QASM and QPY."""
        folder, files = as_path(path), {}
        require_writable(folder)
        for name, circuits in ("circuit", self.circuits()), ("check", self.checks()):
            for number, circuit in enumerate(circuits, start=1):
                comment = f"qfisynth witness: {name} {number} of {len(circuits)}"
                digits = f"{number:0{len(str(len(circuits)))}}"
                files[f"{name}-{digits}.qasm"] = to_qasm(circuit, 2, [comment]).encode()
            waits = (
                item.operation for one in circuits for item in one.data if item.name == "delay"
            )
            if all(wait.unit == "dt" for wait in waits):  # QPY would lose any other unit
                files[f"{name}s.qpy"] = to_qpy(*circuits)
        files[MAIN] = plan_json(self._plan).encode()
        if not overwrite and (present := [name for name in files if (folder / name).exists()]):
            raise InputError(
                f"{folder / present[-1]} exists, and counts may belong to it; choose another "
                "folder, or pass --force (overwrite=True in Python)"
            )
        write_atomically({folder / name: data for name, data in files.items()})

    def __repr__(self) -> str:
        report = self.report()
        own, other = (FAMILIES[report[name]].title for name in ("family", "beats"))
        place = f" on {report['backend']}" * bool(report["backend"])
        return text_table(
            [
                ("witness", f"{own} against {other}, {report['uses']} uses{place}"),
                ("limit", f"{self.limit:.6g}"),
                ("expected", f"{report['expected_fisher']:.4g}"),
                ("phi", "{:.6g} and {:.6g}".format(*self.phis)),
                ("shots", f"{self.shots:,} each; {report['power']:.0%} of runs reach 5 sigma"),
                *(("note", note) for note in self.notes),
            ]
        )


def _saved_circuits(file: Path) -> list[QuantumCircuit]:
    if not file.exists():
        raise InputError(f"there is no {file}; the circuits are in the QASM files of that folder")
    return read_qpy(str(file), read_bytes(file))


def load_witness(path: PathLike) -> Witness:
    """Open a folder that `Witness.save` wrote, or the witness.json in it."""
    file = as_path(path) / MAIN if as_path(path).is_dir() else as_path(path)
    text = decode(read_bytes(file))
    try:
        plan = plan_of_json(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    saved = (
        partial(_saved_circuits, file.parent / f"{name}.qpy") for name in ("circuits", "checks")
    )
    return Witness(plan, *saved)
