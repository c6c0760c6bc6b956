"""This turns a problem into a task for the search, and a circuit back into a strategy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from optimize.machine import require_memory
from synth import tuning
from synth.controls import branches_of
from synth.gates import Gates, relabelled
from synth.gateset import CNOT, TwoQubitGate
from synth.noise import Errors, ErrorTable, with_echoes
from synth.objectives.risk import Risk
from synth.problem import Problem
from synth.search import models
from synth.search.ansatz import Ansatz, Op, turned
from synth.search.curvature import dual_for, has_dual
from synth.search.kernel import RESET, USE, Measured, Model, Purified
from synth.search.kernel.calls import score_address
from synth.search.starts.flags import with_flags
from synth.search.starts.lengthen import Train, after_idle_uses, repeated_teeth
from synth.search.task import Task, build_task
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.emulation import surviving_share
from synth.uses.frames import Use, simplest_use
from synth.uses.links import purified_links

# A purification grows with each use. Past these sizes a density matrix is cheaper.
_PURE_USES, _PURE_RANK = 4, 32
CHAIN_FLOOR = 1e-10  # keeps a long strategy's information out of levels too rare to simulate or see


class Shape(NamedTuple):
    """A shape gives the qubits and the two-qubit gates of each tooth of a long strategy."""

    qubits: int
    cnots: int
    sheds: bool  # then the last qubit is reset before each tooth
    flagged: bool = False  # then qubit 1 is reset before each use, and takes two more CNOTs

    def __str__(self) -> str:
        return f"{self.cnots} CNOTs a tooth on {self.qubits} qubits"


def skeleton_of(use: Use, uses: int, family: str, spare: int | None = None) -> Ansatz:
    """Put one-qubit gates before the uses. A spare qubit is reset before each later tooth."""
    probe = use.qubits
    width = probe * uses if family == "par" else probe if spare is None else spare + 1
    ops: list[Op] = turned(range(width))
    for number in range(uses):
        if number and spare is not None:
            ops += [(RESET, spare, 0), *turned([spare])]
        if number and family in ("seq", "sup"):
            ops += turned(range(probe))
        ops.append((USE, number * probe if family == "par" else 0, 0))
    return Ansatz.of(ops, width, use.real)


@dataclass(frozen=True, eq=False)
class Search:
    """A search spans the circuits for a problem. For a measured objective, they end in a readout.

    Attributes:
        qubits: Those of the hardware or of the map that the search may use, the probes first.
        use: The channel, in the frame in which the gates are fitted.
        unit: For a number of uses, what a circuit is worth if its value is 1.
        shape: That of all teeth, in a long strategy without errors.
        gate: What it builds with. Real gates and flags need the CNOT.
    """

    problem: Problem
    qubits: tuple[int, ...]
    use: Use
    unit: Callable[[int], float]
    shape: Shape | None = None
    gate: TwoQubitGate = CNOT

    @cached_property
    def _risk(self) -> Risk | None:
        """Return the objective, if one comb holds all it needs, as for a risk without errors."""
        noise = self.problem.noise
        risk = self.problem.objective.risk
        return None if risk and noise and noise.noisy else risk

    @cached_property
    def _controls(self) -> int:
        """Count the SWITCH's qubits, which follow the probe. A last step writes each."""
        return self.problem.blank.controls if self._risk else 0

    def task(self, goal: float = math.inf, repeats: Sequence[int] = (), spare: int = 99) -> Task:
        """Make the task for teeth that each serve so many uses in a row, by default one.

        Without a goal, each gate has a price. `spare` limits the qubits beside the probes.
        """
        problem, repeats, shape = self.problem, repeats or [1] * self.problem.uses, self.shape
        count, measured = len(repeats), problem.objective.measured
        teeth = tuple(range(count if problem.family in ("seq", "sup") else 1))
        skeleton = skeleton_of(self.use, count, problem.family)
        late = range(skeleton.width, skeleton.width + self._controls)
        width = min(len(self.qubits), late.start + spare) + len(late)
        if shape:
            skeleton, width = skeleton_of(self.use, 1, "seq", shape.qubits - 1), shape.qubits
        if measured:
            ending = [*((USE, qubit, 0) for qubit in late), *turned(range(late.stop))]
            skeleton = skeleton.then(Ansatz.of(ending, late.stop))
        model, dual = self._model(repeats, late.start, width), None
        if isinstance(model, Purified) and has_dual(model, len(skeleton.uses), len(teeth)):
            dual = cache(partial(dual_for, model, skeleton, len(teeth), late.start))
        return build_task(
            problem.budget,
            model,
            skeleton,
            goal,
            width,
            open_teeth=(*teeth * (not late or width > late.stop), *[count + len(late)] * measured),
            edges=problem.pairs(self.qubits),
            late=late,
            gate=self.gate,
            dual=dual,
        )

    def _model(self, repeats: Sequence[int], probes: int, width: int) -> Model:
        problem, use, uses, shape = self.problem, self.use, sum(repeats), self.shape
        if self._risk:
            return self.risk_model(1)
        if problem.objective.measured:
            size = 1000.0 * tuning.WALKERS * len(self._noisy.start) / 2 * 4 ** min(width, 60)
            what = f"a search under errors on {width} qubits"
            require_memory(size * (uses + 4), what, "Try fewer uses.")
            counts = np.array(repeats if max(repeats) > 1 else [], np.int64)
            return self._noisy._replace(probes=probes, repeats=counts, unit=float(self.unit(uses)))
        what = f"a search over {problem.uses} uses"
        if not shape and (problem.family != "seq" or uses <= _PURE_USES):
            rank = (model := self.purified()).widths(uses)[-1] // 2
            if problem.family != "seq" or rank <= _PURE_RANK:
                size = float(min(rank * (2**width + rank) * 1000, 10**40))
                require_memory(size, what, "Try fewer.")
                return (
                    models.switched(model, uses, problem.orders)
                    if problem.blank.switched
                    else model
                )
        size = 100.0 * len(use.hidden.start) * 4**width * problem.uses
        require_memory(size * (tuning.WALKERS if shape else 1), what, "Try fewer qubits or uses.")
        sheds, floor = (shape.sheds, CHAIN_FLOOR) if shape else (False, 1e-14)
        chain = models.chain_model(self.gate, use, repeats, self.unit(uses), sheds, floor)
        return models.leaping(chain, width) if shape else chain

    def purified(self) -> Purified:
        """Model the QFI of the uses in one order, as a purification."""
        use, uses = self.use, self.problem.uses
        links = purified_links(use.steps, use.start, uses)
        model = models.purified_model(self.gate, links, use.sign)
        model.links[:, 1:] /= np.sqrt(self.unit(uses))
        return model

    @cached_property
    def table(self) -> ErrorTable:
        problem, drift = self.problem, self.problem.objective.drift
        if problem.noise is None:
            return ErrorTable.of(Errors(), len(self.qubits))
        table = problem.noise.table(self.qubits, problem.together)
        echoes = drift and (drift.detuning or problem.noise.least_zz()) and not problem.lone
        return with_echoes(table) if echoes else table

    @cached_property
    def _noisy(self) -> Measured:
        problem, noise = self.problem, self.problem.noise
        channel = noise.channel_on(self.qubits, problem.together) if noise else problem.channel
        scenarios = problem.objective.scenarios(channel, problem.uses)
        share = surviving_share(channel, self.gate, self.table) if problem.emulated else 1.0
        return models.measured_model(self.gate, self.table, problem.objective, scenarios, share)

    @cached_property
    def _comb(self) -> Purified:
        problem, uses = self.problem, self.problem.uses
        jet = self._objective.comb(problem.channel, uses)
        jet = _through_switch(jet, problem.blank) if self._controls else jet
        links = models.comb_links(jet, 2**self.use.qubits, uses + self._controls)
        return models.purified_model(self.gate, links)

    @property
    def _objective(self) -> Risk:
        if self._risk is None:
            raise TypeError("only a risk without errors has one comb")
        return self._risk

    def risk_model(self, factor: float) -> Purified:
        """Model a risk without errors, with so many times the objective's floor."""
        risk, uses, floor = self._objective, self.problem.uses, factor * self._objective.floor
        scenarios = risk.scenarios(self.problem.channel, uses)
        mixing = np.eye(self._comb.links.shape[1])
        settings = np.array(risk.packed(mixing, scenarios, floor, self.unit(uses)), float)
        return self._comb._replace(score=score_address(risk.score), settings=settings, floor=floor)

    def kept(self, ansatz: Ansatz, uses: int) -> list[int]:
        """List the qubits that are part of a circuit's teeth. Under errors, idle ones are not."""
        probes = replace(self.problem, uses=uses).probes
        if self.problem.objective.measured and not self._risk:
            return sorted({*range(probes), *ansatz.ops[ansatz.entanglers, 1:].ravel().tolist()})
        return [*range(probes), *range(probes + self._controls, ansatz.width)]

    def strategy(
        self,
        circuit: Ansatz | Train,
        uses: int = 0,
        teeth: Sequence[Gates] = (),
        read: bool = False,
    ) -> GateStrategy:
        """Write a circuit as gates, unless its `teeth` are given.

        With more `uses` than it has, the first ones go to waste. It ends in a readout if the
        objective is measured, or if it is `read`.
        """
        problem, measured = self.problem, self.problem.objective.measured
        ansatz, repeats = circuit if isinstance(circuit, Train) else Train.of(circuit)
        repeats = repeats[: len(repeats) - self._controls]
        if self.shape and self.shape.flagged:
            flagged = with_flags(ansatz, [1] * len(repeats), reset=True)
            teeth = flagged.unframed(simplest_use(problem.channel)).teeth(self.gate)
        teeth = teeth or ansatz.unframed(self.use).teeth(self.gate)
        kept, uses = self.kept(ansatz, sum(repeats)), uses or sum(repeats)
        order = [*kept, *range(problem.probes, problem.probes + self._controls)]
        places = [order.index(qubit) if qubit in order else -1 for qubit in range(ansatz.width)]
        *teeth, readout = (
            relabelled((gate for gate in gates if gate.qubits[0] in order), places)
            for gates in (*teeth[: len(repeats)], teeth[-1])
        )
        waiting = len(kept) if measured else problem.probes
        whole = after_idle_uses(repeated_teeth(teeth, repeats), uses, waiting)
        return GateStrategy(
            problem.family,
            uses,
            probe_qubits(problem.channel),
            len(kept),
            whole[:1] if problem.family == "par" else whole,
            () if problem.budget.coupling_map is None else tuple(self.qubits[k] for k in kept),
            readout if measured or read else None,
            problem.orders,
            gate=self.gate,
        )


def _through_switch(jet: Array, strategy: GateStrategy) -> Array:
    """Superpose the orders of a qubit's comb, with a further step that writes each control."""
    uses, controls = strategy.uses, range(strategy.controls)
    branches, legs = branches_of(uses, strategy.orders), jet.reshape(len(jet), *[4] * uses, -1)
    whole = np.zeros((*legs.shape[:-1], *[4] * len(controls), legs.shape[-1]), complex)
    by_controls = np.moveaxis(whole, range(uses + 1, whole.ndim - 1), controls)
    for bits, order in branches.items():
        slots = 1 + np.argsort(order)
        by_controls[tuple(bits >> k & 1 for k in controls)] = legs.transpose(0, *slots, -1)
    return whole.reshape(len(jet), -1, jet.shape[2]) / math.sqrt(len(branches))
