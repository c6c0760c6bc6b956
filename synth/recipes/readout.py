"""The search for a readout, with the teeth frozen.

To the search a readout is one tooth, which starts from the state that the others leave.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from optimize.errors import TooLargeError
from optimize.linalg import Array, dagger
from synth import tuning
from synth.coupling import readout_onto_map
from synth.gates import Gates, apply_gates, cnot_count, inverse, merged, qubits_for, relabelled
from synth.gateset import CNOT
from synth.pool import Pool
from synth.problem import Problem
from synth.readout.classical import classical_blocks
from synth.readout.sld import Readout, edges_for_readout, exact_readout, optimal_basis, readout_of
from synth.readout.unswitch import USES, unswitch
from synth.reference.fisher import distribution_of
from synth.reference.states import compressed, level_slope, output_state, state_qfi
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.curvature import no_teeth
from synth.search.models import fixed_state_model, scored
from synth.search.passes import Step, run_steps
from synth.search.passes.anneal import anneal
from synth.search.passes.grow import grow, lengthen, settle, without_cnots
from synth.search.passes.prune import prune, shorten
from synth.search.passes.readout import SHORT, simplified, sturdiest
from synth.search.starts.endings import in_layers
from synth.search.starts.isometries import fitted_tooth
from synth.search.starts.read import with_classical_bits
from synth.search.task import Task, build_task
from synth.strategy import GateStrategy
from synth.switch import switch_gates
from synth.uses.frames import simplest_use
from synth.uses.jumps import flagged_use

_FINEST = 2e-6  # a finer tolerance costs gates for a gain that no experiment could see
_NEARLY = 0.99e-3  # what a long readout aims to give up
_FAIR = 0.008  # the most that it may
_FAR = 0.03  # a short readout that gives up more is not worth growing
_NARROW = 4  # qubits; a wider state may have classical ones, and gets twice the work
_WIDEST = 8  # on more qubits, a fit is too slow for the search to get anywhere
_MOST_ENTRIES = 2**14  # of a state whose classical qubits only control
_WORK = 20  # of a whole search for a narrow state


class Reading:
    """The ways to read out the state that some teeth leave."""

    def __init__(self, problem: Problem, strategy: GateStrategy, pool: Pool) -> None:
        self._problem = problem
        self._strategy = strategy
        self._pool = pool
        self._edges = edges_for_readout(strategy, problem.budget)
        self._jet = output_state(strategy, problem.channel)
        self._most = problem.budget.most_cnots if problem.whole else 10**9
        self._work = _WORK * problem.budget.effort

    def fitted(self) -> Readout:
        """Return a short readout or, if none keeps enough, an exact one."""
        strategy = self._strategy
        if not self._edges and (found := self._after_unswitching()):
            return found
        most = self._most
        if strategy.system <= _NARROW + 2:  # an exact one is then quick to find
            most = min(most, cnot_count(self._compiled.gates))
        classical, enough = self._classical(most) if strategy.system > _NARROW else (None, False)
        best = classical if enough else None
        if strategy.system <= _WIDEST:
            best = self._shorter_than(best, most) or best
        try:
            return best or self.exact()
        except TooLargeError:
            if classical is None:
                raise
            return classical

    def exact(self) -> Readout:
        """Return the eigenbasis of the SLD.

        On a few qubits it is fitted up to its phases, which takes about half of the gates.
        """
        best = self._compiled
        basis = optimal_basis(self._jet)
        rows, size = basis.shape
        if 2 < qubits_for(rows) <= _NARROW + 1 and size > 1:
            # This state has the same best basis, and makes each of its outcomes equally likely.
            even = np.array([basis, basis * np.linspace(-1, 1, size)]) / np.sqrt(size)
            task = self._task(even, 1e-16, goal=1 - 1e-13, fit_work=2 * _WORK)
            gates = fitted_tooth(task, self._pool, _parameters(basis)).teeth(task.gate)[0]
            fitted = readout_of(gates, "exact", self._jet)
            as_good = fitted.fisher >= best.fisher * (1 - 1e-9)
            if as_good and cnot_count(gates) < cnot_count(best.gates):
                best = fitted
        if cnot_count(best.gates) > self._most:
            raise TooLargeError("the exact readout takes more CNOTs than are allowed")
        return best

    def partial(self) -> Readout:
        """Return the best that a brief search finds, for a state too wide for anything else.

        A SWITCH's preparation is undone. The fit then sees only whether its controls are back at 0.
        """
        width = self._strategy.width
        first = inverse(switch_gates(replace(self._strategy, gate=CNOT), 0)[0])
        first = first if cnot_count(first) <= self._most else ()
        state = self._by_controls(first)
        parts = [_traced(part) for part in (state[:1], state[1:]) if len(part)]
        columns = max(part.shape[2] for part in parts)
        padded = [np.pad(part, ((0, 0), (0, 0), (0, columns - part.shape[2]))) for part in parts]
        seen = np.vstack(padded).swapaxes(0, 1)
        if state_qfi(seen) <= 0:
            return readout_of(first, "search", self._jet)
        task = self._task(seen, 1e-8, goal=1 - _NEARLY, max_cnots=self._most - cnot_count(first))
        skeleton = Ansatz.of(turned(range(width)), task.max_qubits)
        task = replace(task, skeleton=skeleton, max_qubits=width, frugal=False)
        with self._pool.at_most(max(2, self._work / 2)):
            best = grow(Archive(replace(task, fit_work=self._work / 40)), self._pool).best
        return readout_of((*first, *best.teeth(task.gate)[0]), "search", self._jet)

    @cached_property
    def _compiled(self) -> Readout:
        return exact_readout(self._strategy, self._problem.channel, self._edges)

    def _task(self, jet: Array, floor: float, **changes: Any) -> Task:
        """Make the task of reading a state, whose values are shares of its QFI."""
        problem = self._problem
        width = qubits_for(jet.shape[1])
        slope = level_slope(jet)
        state = np.array([jet[0], slope / (2 * np.linalg.norm(slope))])
        task = build_task(
            problem.budget,
            scored(fixed_state_model(problem.gate, state), floor),
            Ansatz.of(turned(range(width)), width),
            1 - max(problem.budget.tolerance, _FINEST),
            width,
            max_cnots=self._most,
            edges=self._edges,
            fit_work=tuning.fit_work(2 * self._work),
            gate=problem.gate,
            dual=no_teeth(np.zeros((jet.shape[2],) * 2)),
        )
        return replace(task, **changes)

    def _shorter_than(self, rival: Readout | None, most: int) -> Readout | None:
        """Search for a readout of up to `most` gates or, beside a rival, only for a short one."""
        worth = 1.0
        hopeful = self._strategy.cnots <= SHORT  # short teeth have structure to find
        if rival:
            length = cnot_count(rival.gates)
            most = min(SHORT, length - 1)
            hopeful = hopeful and length > 2 * SHORT
            if length > SHORT:
                worth = rival.fisher / state_qfi(self._jet) - tuning.PRICE * length
        gates = self._searched(self._jet, most, SHORT, hopeful, worth) if most >= 0 else None
        return None if gates is None else readout_of(gates, "search", self._jet)

    def _searched(
        self, jet: Array, most: int, short: int, hopeful: bool = True, rival: float = 1.0
    ) -> Gates | None:
        """Find all the information in `short` gates, or else nearly all in up to `most`.

        If no longer readout is tried, a short one must beat the share that a `rival` keeps. Both
        pay the price of their gates.
        """
        if (qfi := state_qfi(jet)) <= 1e-24 * np.linalg.norm(jet[1]) ** 2:
            return ()
        task = self._task(jet, _floor(jet, qfi), max_cnots=most)
        whole = self._problem.whole
        work = self._work * (2 if task.max_qubits > _NARROW else 1)
        growth = work / 4 if hopeful else work / 16

        def grown(found: Archive, pool: Pool) -> Archive:
            """Grow briefly, and then for longer if that came near."""
            found = grow(found, pool, growth, short)
            if not found.reached and found.best.value > 1 - _FAR:
                with pool.recording(grow(found, pool, growth, short, resume=True)) as found:
                    anneal(task, pool, [found.best], task.effort / 4, growth / 4)
            return found

        def longer(found: Archive, pool: Pool) -> Archive:
            nearly = found if whole else found.but(goal=min(task.goal, 1 - _NEARLY))
            return in_layers(nearly, pool, SHORT, _parameters(optimal_basis(jet)))

        def fair(found: Archive, pool: Pool) -> Archive:
            """Settle for less, since the length of the next choice would cost more."""
            if whole or not found or (best := found.best).value <= 1 - _FAIR:
                return found
            wins = best.value - tuning.PRICE * best.cnots > rival
            only = most > short or task.edges is not None
            return settle(found, 1 - _NEARLY) if wins or only else found

        steps = [Step(grown, False)]
        if most > short:
            steps.append(Step(longer, False))
        steps.append(Step(fair, False))
        steps.append(Step(partial(shorten, work=work / 12), True))
        with self._pool.at_most(max(2, work)):
            found = run_steps(Archive(task), self._pool, work, *steps, Step(sturdiest, True))
        return simplified(found, self._pool)[1][0] if found.reached else None

    def _classical(self, most: int) -> tuple[Readout | None, bool]:
        """Let the classical qubits only control. Also say whether that readout keeps enough."""
        problem = self._problem
        strategy = self._strategy
        gap = max(problem.budget.tolerance, _FINEST if problem.whole else _NEARLY)
        blocks = classical_blocks(self._jet, strategy, simplest_use(problem.channel), gap / 4)
        values, _, rows, columns = blocks.jets.shape
        most -= cnot_count(blocks.gates)
        qfi = state_qfi(self._jet)
        few = values < (2 if strategy.switched else 4)
        if few or values * rows * columns > _MOST_ENTRIES or most < 0 or not qfi:
            return None, False

        level = np.array([[block[0], level_slope(block) / qfi**0.5] for block in blocks.jets])
        model = fixed_state_model(CNOT, np.moveaxis(level, 0, 3).reshape(2, rows, -1))
        marks = np.tile(np.arange(values), columns)
        model = scored(model._replace(marks=marks), tuning.floor_for(gap))
        width = qubits_for(rows)
        work = max(2, self._work)
        task = build_task(
            problem.budget,
            model,
            Ansatz.of(turned(range(width)), width),
            1 - gap,
            width,
            max_cnots=min(most, 10**6),
            frugal=False,
            fit_work=tuning.fit_work(2 * work),
            bits=(range(len(blocks.copied)),),
        )
        undoing = [
            (~bit, one[0]) for bit, one in enumerate(blocks.copied.values()) if len(one) == 1
        ]
        with self._pool.at_most(work):
            found = run_steps(
                without_cnots(Archive(task), self._pool, 2),
                self._pool,
                work,
                Step(partial(with_classical_bits, corrections={0: undoing}), False, 1 / 2),
                Step(lengthen, False, 1 / 4),
                Step(partial(prune, work=work / 2, effort=0.1), True),
            )
        finest = replace(task, goal=1.0)
        best = self._pool.run_one(lambda walker: walker.fit(finest, found.best, limit=200))

        core = [qubit for qubit in range(strategy.system) if qubit not in blocks.copied]
        places = [*core, *reversed(blocks.copied)]  # a bit's control counts from the end
        gates = merged((*blocks.gates, *relabelled(best.teeth(task.gate)[0], places)))
        if self._edges is not None:
            gates = readout_onto_map(gates, self._edges, strategy.system)
        if cnot_count(gates) > self._most:
            return None, False
        enough = found.reached or (best.value > 1 - _FAIR and not problem.whole)
        return readout_of(gates, "search", self._jet), enough

    def _by_controls(self, first: Gates) -> Array:
        """Apply some gates, and return the state indexed (control, teeth, order, column)."""
        state = apply_gates(first, self._jet.swapaxes(0, 1))
        return state.reshape(-1, 2**self._strategy.width, 2, self._jet.shape[2])

    def _after_unswitching(self) -> Readout | None:
        """Read only the teeth's qubits, if the last of them turn out to be flags."""
        strategy = self._strategy
        use = simplest_use(self._problem.channel)
        width = strategy.width
        every_order = strategy.family == "sup" and not strategy.orders
        if not (every_order and strategy.uses == USES < width and flagged_use(use)):
            return None
        first = unswitch(use.leaving, range(width - USES, width), range(width, strategy.system))
        rest = _traced(self._by_controls(first)).swapaxes(0, 1)
        most = self._most - cnot_count(first)
        if most < 0 or state_qfi(rest) < state_qfi(self._jet) * (1 - _FINEST):
            return None
        gates = self._searched(rest, most, SHORT - cnot_count(first))
        return None if gates is None else readout_of((*first, *gates), "search", self._jet)


def _parameters(basis: Array) -> int:
    """Count the real numbers in some orthonormal vectors, less their phases."""
    rows, size = basis.shape
    return int(size * (2 * rows - size - 1))


def _traced(state: Array) -> Array:
    return compressed(np.moveaxis(state, 0, 2).reshape(state.shape[1], 2, -1))


def _floor(jet: Array, qfi: float) -> float:
    """Return what to add to each probability, so that a readout cannot lean on a rare outcome.

    It is as large as it can be while the SLD's own basis still passes.
    """
    best = distribution_of(dagger(optimal_basis(jet)) @ jet)._replace(curvatures=None)
    for floor in 10.0 ** np.arange(-8, -16, -1):
        if best.fisher(floor) > qfi * (1 - 5e-7):
            break
    return float(floor)
