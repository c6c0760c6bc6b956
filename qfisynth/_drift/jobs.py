"""The user's own function runs each job, and earlier counts are kept if one fails."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.estimation.counts import count_table
from circuits.estimation.estimate import Estimate
from circuits.simulation.aer import measured_qubits
from optimize.errors import InputError
from optimize.linalg import Array

Run = Callable[[list[QuantumCircuit], int], Any]


class Job(NamedTuple):
    """A job holds circuits that have been run, with the counts of each."""

    circuits: list[QuantumCircuit]
    counts: list[dict[str, int]]

    @property
    def table(self) -> Array:
        return count_table(self.counts, 1, len(self.circuits))


class RunError(InputError):
    """The function that runs circuits failed, or returned something else.

    Attributes:
        jobs: Those that had finished, each with its `circuits` and `counts`. Pass them to
            `measure_detuning` as `resume`, and they are not run again.
        estimate: What they say, or None if there are none.
        returned: What the function returned, if it did.
    """

    def __init__(
        self,
        message: str,
        jobs: Sequence[Job] = (),
        estimate: Estimate | None = None,
        returned: Any = None,
    ) -> None:
        super().__init__(message)
        self.jobs, self.estimate, self.returned = list(jobs), estimate, returned


def pooled(jobs: Sequence[Job]) -> tuple[list[QuantumCircuit], Array]:
    """List each circuit once, with the sum of its counts."""
    rows: dict[int, tuple[QuantumCircuit, Array]] = {}
    for job in jobs:
        for circuit, row in zip(job.circuits, job.table, strict=True):
            rows[id(circuit)] = circuit, row + rows.get(id(circuit), (None, 0))[1]
    return [circuit for circuit, _ in rows.values()], np.array([row for _, row in rows.values()])


def run_job(
    run: Run,
    circuits: list[QuantumCircuit],
    shots: int,
    done: Sequence[Job],
    estimate: Estimate | None,
) -> Job:
    kept = (
        f"; the counts of {len(done)} earlier job(s) are in this error's `jobs`, which `resume` "
        "takes, and what they say is in its `estimate`"
    ) * bool(done)
    try:
        returned = run([circuit.copy() for circuit in circuits], shots)
    except KeyboardInterrupt as interrupt:
        vars(interrupt).update(jobs=list(done), estimate=estimate)
        interrupt.add_note(f"job {len(done) + 1} was interrupted{kept}")
        raise
    except Exception as error:
        raise RunError(
            f"run failed in job {len(done) + 1}: {error!r:.200}{kept}", done, estimate
        ) from error
    try:
        table = count_table(returned, 1, len(circuits))
    except InputError as error:
        message = f"run must return the counts of each circuit, and in job {len(done) + 1}: {error}"
        raise RunError(message + kept, done, estimate, returned) from None
    return Job(circuits, [{"0": int(zeros), "1": int(ones)} for zeros, ones in table])


def checked_jobs(given: Any, most: int, qubit: int) -> list[Job]:
    try:
        jobs = [Job(list(circuits), list(counts)) for circuits, counts in given]
        read = {tuple(measured_qubits(circuit)) for job in jobs for circuit in job.circuits}
    except (TypeError, ValueError, AttributeError, LookupError):
        raise InputError(
            "resume must be the `jobs` of the error that ended a measurement"
        ) from None
    if len(jobs) > most or read - {(qubit,)}:
        raise InputError(f"the jobs in resume are not those of a measurement of qubit {qubit}")
    return jobs
