"""Search for teeth and readout together, for the Fisher information that survives the errors."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start, period_of
from optimize.channel.kraus import horizontal
from optimize.errors import InputError
from optimize.linalg import norm
from optimize.machine import require_memory
from synth.budget import Budget
from synth.gates import Gates, cnot_count, relabelled
from synth.noise import ErrorTable
from synth.routes.grow_prune import IdealProblem
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import GATE, USE, Chain, Measured
from synth.search.paying import explore, finished, fit, with_any_readout, worth
from synth.search.prune import grow
from synth.search.task import Pair, Task
from synth.search.walkers import WALKERS, Walker, WalkerPool, until_interrupt, walker_pool
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits, qubit_steps
from synth.uses.links import Hidden, hidden_components
from synth.uses.pauli import in_pauli_basis, reading, transfer_matrix

_log = logging.getLogger("qfisynth")
SPARE_QUBITS = 3  # beside the probes; each more makes a fit four times as slow, and seldom pays
_WORK = {1: 1.0, 2: 16.0}  # by uses, since layouts multiply with them
_MOST_WORK = 120.0  # about a minute on two cores
_SHORTER_SHARE = 0.25  # of its own work goes to a shorter design, as a seed and as a rival
_FINISH_WORK = 2.0
_IDEAL_GOAL = 0.997  # of the optimum, for seeds; the rest would not pay for one more CNOT
_ROUNDING = 1e-10  # under each probability, so that rounding cannot pass for information
# Over a spread, this floor starves outcomes that 10,000 shots would hardly see, and costs about 1%.
_RARE = 1e-3
_SPREAD_PRICE = 1e-3  # the least CNOT error that it assumes, or CNOTs would pile up for no gain


class Candidate(NamedTuple):
    """Teeth with their readout. The plan's layout gives each qubit's row in the table."""

    plan: GateStrategy
    readout: Gates
    value: float
    ansatz: Ansatz

    @property
    def cnots(self) -> int:
        return self.plan.cnots + cnot_count(self.readout)


class Fits(NamedTuple):
    """Attributes:
    candidates: The best for each number of CNOTs that gains anything, in rising order.
    shorter: The best for some smaller numbers of uses.
    """

    candidates: list[Candidate]
    shorter: list[Candidate]
    ending: str


@dataclass(frozen=True)
class Problem:
    """Attributes:
    channels: The channel at each φ that the design must serve.
    edges: The pairs of the table's qubits that a CNOT may join, or None for all.
    optimum: The greatest QFI without errors, if it is known.
    """

    channels: Sequence[Dynamics]
    family: str
    table: ErrorTable
    edges: tuple[Pair, ...] | None
    budget: Budget
    optimum: float | None = None

    def probes(self, uses: int) -> int:
        return probe_qubits(self.channels[0]) * (uses if self.family == "par" else 1)

    def unit(self, uses: int) -> float:
        """A scale for the Fisher information, so that values are of order 1."""
        middle = self.channels[len(self.channels) // 2]
        speeds = (
            norm(horizontal(own.kraus, own.derivative)) ** 2 / own.kraus.shape[2]
            for own in middle.entries
        )
        return 4 * uses * max(speeds) or 1.0

    @cached_property
    def _links(self) -> Hidden:
        """Found for all values of φ at once, so that they share the environment's components."""
        channel = self.channels[0]
        steps = [step for own in self.channels for step in qubit_steps(own)]
        maps, start, trace = hidden_components(steps, environment_start(channel))
        maps = in_pauli_basis(maps.reshape(len(self.channels), period_of(channel), *maps.shape[1:]))
        return Hidden(maps.swapaxes(0, 1), start, trace)

    def task(self, uses: int) -> Task:
        table, probes, budget = self.table, self.probes(uses), self.budget
        if table.width < probes:
            raise InputError(f"the probe needs {probes} qubits, and only {table.width} may be used")
        width = min(table.width, probes + SPARE_QUBITS)
        uses_at, start, trace = self._links
        size = 1000.0 * WALKERS * len(self.channels) * len(start) * (uses + 4) * 4 ** min(width, 60)
        require_memory(size, f"a search under errors on {width} qubits", "Try fewer uses.")
        uses_at = uses_at.copy()
        uses_at[:, :, 1] /= np.sqrt(self.unit(uses))
        uses_at[np.abs(uses_at) < 1e-15] = 0
        *memory, pause = (
            np.array([transfer_matrix(kraus) for kraus in own]).reshape(-1, 4, 4)
            for own in (*table.memory, table.pause)
        )
        floor, price = (_RARE, _SPREAD_PRICE) if len(self.channels) > 1 else (_ROUNDING, 0.0)
        objective = Measured(
            uses_at,
            start,
            trace,
            probes,
            1 - table.gate,
            1 - table.cnot.clip(price),
            reading(table.readout),
            np.array(memory),
            pause,
            floor,
        )
        teeth = (0, uses) if self.family == "par" else tuple(range(uses + 1))
        most = 10**6 if budget.max_cnots is None else budget.max_cnots
        return Task(objective, self._skeleton(uses), teeth, 1.0, width, most, edges=self.edges)

    def _skeleton(self, uses: int) -> Ansatz:
        probes, size = self.probes(uses), probe_qubits(self.channels[0])
        gates: list[Op] = [(GATE, qubit, 0) for qubit in range(probes)]
        slot: list[Op] = [(USE, qubit, 0) for qubit in range(0, probes, size)]
        return Ansatz.of(gates + (slot + gates) * (1 if self.family == "par" else uses), probes)

    def candidate(self, ansatz: Ansatz, uses: int) -> Candidate:
        used = sorted(
            {*range(self.probes(uses)), *ansatz.ops[ansatz.entanglers, 1:].ravel().tolist()}
        )
        places = [used.index(qubit) if qubit in used else -1 for qubit in range(ansatz.width)]
        *teeth, readout = (
            relabelled((gate for gate in gates if gate.qubits[0] in used), places)
            for gates in ansatz.teeth()
        )
        size, count = probe_qubits(self.channels[0]), 1 if self.family == "par" else uses
        plan = GateStrategy(self.family, uses, size, len(used), tuple(teeth[:count]), tuple(used))
        return Candidate(plan, readout, ansatz.value * self.unit(uses), ansatz)


def _lengths(uses: int) -> list[int]:
    """Each number of uses is at most half again as large as the one before."""
    return [*_lengths(min(uses - 1, (2 * uses + 2) // 3)), uses] if uses > 1 else [1]


def _lengthened(ansatz: Ansatz, more: int) -> Iterator[Ansatz]:
    """With a run of uses, and the gates before or after each, done twice."""
    uses = np.flatnonzero(ansatz.ops[:, 0] == USE)
    ends = [*uses[1:], len(ansatz.ops)]
    for first in np.unique(np.linspace(0, len(uses) - more, 3).astype(int)):
        rows = np.r_[: ends[first + more - 1], uses[first] : len(ansatz.ops)]
        yield Ansatz(ansatz.ops[rows], ansatz.columns[rows], ansatz.width)


def _rising(found: Sequence[Ansatz]) -> list[Ansatz]:
    """For each number of CNOTs the best circuit, if it beats all that are smaller."""
    rising: list[Ansatz] = []
    for ansatz in sorted(found, key=lambda own: (own.cnots, -worth(own))):
        if not rising or worth(ansatz) > worth(rising[-1]):
            rising.append(ansatz)
    return rising


def _searched(
    problem: Problem, uses: int, pool: WalkerPool, seeds: list[Ansatz], share: float
) -> Task:
    task = problem.task(uses)
    work = share * problem.budget.effort * _WORK.get(uses, _MOST_WORK)
    pool.found.clear()
    with until_interrupt(pool):
        explore(task, pool, [own for own in seeds if own.cnots <= task.max_cnots], work)
    return task


def _ideal_seeds(problem: Problem, uses: int, pool: WalkerPool) -> list[Ansatz]:
    """The QFI needs no readout, so it finds teeth whose gain a fit with a poor one cannot see."""
    task, channel = problem.task(uses), problem.channels[len(problem.channels) // 2]
    if not problem.optimum or uses == 1:
        return []
    budget = replace(problem.budget, max_qubits=task.max_qubits, coupling_map=None)
    source = IdealProblem(channel, uses, problem.family, budget)
    ideal = source.task(problem.optimum, _IDEAL_GOAL)
    if isinstance(ideal.objective, Chain):  # so many uses that lengthening gives better seeds
        return []
    pool.found.clear()
    with until_interrupt(pool):
        work = _SHORTER_SHARE * budget.effort * _WORK.get(uses, _MOST_WORK)
        grow(replace(ideal, edges=task.edges), pool, work)
    teeth = [own.unframed(source.use) for own in _rising(list(pool.found.values()))[1:]]

    def job(walker: Walker) -> Ansatz:
        return with_any_readout(task, teeth[-1 - walker.index % len(teeth)], walker)

    return pool.run_round(job, 2 * WALKERS) if teeth and not pool.stopped() else []


def search_under_errors(problem: Problem, uses: int) -> Fits:
    """Fewer uses are fitted first. They seed the next length, and are rivals when repeated."""
    budget, lengths, shorter = problem.budget, _lengths(uses), []
    problem.task(uses)  # what is too large is refused before any work
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        seeds: list[Ansatz] = []
        for length, following in itertools.pairwise(lengths):
            _log.info("  fitting %d of %d uses", length, uses)
            with pool.share_of_time(1 / (2 * len(lengths))):
                _searched(problem, length, pool, seeds, _SHORTER_SHARE / max(1, len(lengths) - 3))
            best = _rising(list(pool.found.values()))
            shorter.append(problem.candidate(best[-1], length))
            parents = [] if problem.family == "par" else [best[-1], *best[:-1][-2:], best[0]]
            seeds = [seed for own in parents for seed in _lengthened(own, following - length)]
        with pool.share_of_time(0.3):
            seeds += _ideal_seeds(problem, uses, pool)
        with pool.share_of_time(0.9):
            task = _searched(problem, uses, pool, seeds, 1.0)
            ending = pool.ending
        rising = _rising(list(pool.found.values()))

        def job(walker: Walker) -> Ansatz:
            return finished(task, rising[walker.index], walker, _FINISH_WORK)

        done = _rising(pool.run_round(job, len(rising)))
    return Fits([problem.candidate(own, uses) for own in done], shorter, ending)


def refitted(problem: Problem, fits: Fits) -> Fits:
    """The same layouts for a neighbouring problem, such as another waiting time."""
    budget = problem.budget

    def job(walker: Walker) -> Ansatz:
        own = earlier[walker.index]
        task = problem.task(own.plan.uses)
        starts = own.ansatz, own.ansatz.redrawn(walker.rng)
        return max((fit(task, start, walker, 0.0, 1e4) for start in starts), key=worth)

    earlier = [*fits.candidates, *fits.shorter]
    with walker_pool(budget.seed, workers=budget.workers) as pool:
        fitted = zip(pool.run_round(job, len(earlier)), earlier, strict=True)
        later = [problem.candidate(ansatz, own.plan.uses) for ansatz, own in fitted]
    return Fits(later[: len(fits.candidates)], later[len(fits.candidates) :], fits.ending)
