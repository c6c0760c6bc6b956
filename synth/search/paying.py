"""The search over layouts when gates have errors: each CNOT stays only if it pays."""

import logging
import math
from dataclasses import replace

import numpy as np

from synth.search.ansatz import Ansatz, random_columns
from synth.search.kernel import GATE, USE
from synth.search.moves import drop
from synth.search.task import Task
from synth.search.walkers import WALKERS, Walker, WalkerPool

_log = logging.getLogger("qfisynth")
PRICE = 1e-4  # the share that a CNOT must gain, even if it has no error; fits resolve no less
_HEADROOM = 1.02  # a fit aims this far above its rival, which sets how fine a gain it still chases
# Cumulative chances of the moves. Two CNOTs can be put in so that they all but cancel.
_ADD, _ADD_TWO, _DROP, _SHIFT = 0.2, 0.35, 0.55, 0.8
_PLAIN = 0.25  # of added CNOTs are in the computational basis, where one copies a bit for readout
_COLDEST, _HOTTEST = 0.002, 0.02  # shares of the value; rival layouts differ by about a per cent
_STINTS = 12  # exchanges among the walkers; half of them without a gain end the search
_READOUT_TRIES, _READOUT_DRAWS = 6, 20  # fits, and random starts before each
_RESTARTS = 2  # of the walkers begin anew at each exchange, since a poor basin is hard to leave


def worth(ansatz: Ansatz) -> float:
    return ansatz.value * (1 - PRICE * (ansatz.cnots + ansatz.width))


def with_qubits(ansatz: Ansatz, width: int) -> Ansatz:
    if width <= ansatz.width:
        return ansatz
    return _turned_after_slots(ansatz.widened(width), range(ansatz.width, width))


def _turned_after_slots(ansatz: Ansatz, qubits: range) -> Ansatz:
    """A memory is turned both before and after it waits, so each wire has a gate after a slot."""
    new, uses = Ansatz.of([(GATE, qubit, 0) for qubit in qubits], 0), ansatz.ops[:, 0] == USE
    starts = np.repeat(np.flatnonzero(uses & ~np.append(uses[1:], False)) + 1, len(qubits))
    ops, columns = (
        np.insert(old, starts, np.resize(added, (len(starts), old.shape[1])), axis=0)
        for old, added in ((ansatz.ops, new.ops), (ansatz.columns, new.columns))
    )
    return Ansatz(ops, columns, ansatz.width)


def with_any_readout(task: Task, teeth: Ansatz, walker: Walker) -> Ansatz:
    """Teeth from the search without errors, with the best of a few short readouts."""
    probes, rng = task.skeleton.width, walker.rng
    last = Ansatz.of([(GATE, qubit, 0) for qubit in range(probes)], probes)
    bare = Ansatz(
        np.vstack([teeth.ops, last.ops]), np.vstack([teeth.columns, last.columns]), teeth.width
    )
    bare = _turned_after_slots(bare.merged(), range(probes, bare.width))
    start, pairs, trials = len(bare.ops) - bare.width, task.pairs(bare.width), []
    for _ in range(_READOUT_TRIES):
        trial = bare
        for _ in range(
            min(int(rng.integers(bare.width + 1)), task.max_cnots - bare.cnots) if pairs else 0
        ):
            trial = trial.inserted(
                len(trial.ops), pairs[rng.integers(len(pairs))], random_columns(rng, 2)
            )
        # A poor readout would pull the teeth away before it is mended itself.
        drawn = (trial.redrawn(rng, slice(start, None)) for _ in range(_READOUT_DRAWS))
        trials.append(fit(task, max(drawn, key=task.evaluate), walker, 0.0, 100))
    return max(trials, key=worth)


def _added(task: Task, ansatz: Ansatz, walker: Walker, count: int = 1) -> Ansatz:
    rng, pairs = walker.rng, task.pairs(ansatz.width + 1) or task.pairs(task.max_qubits)
    if not pairs or ansatz.cnots + count > task.max_cnots:
        return ansatz.redrawn(rng)
    if task.edges is not None and rng.random() < 0.5:
        pairs = task.pairs(task.max_qubits)
    pair = pairs[rng.integers(len(pairs))]
    ansatz = with_qubits(ansatz, max(pair) + 1)
    position, plain = int(rng.choice(task.places(ansatz))), np.eye(2, dtype=complex)[[0, 0]]
    frames = plain if rng.random() < _PLAIN else random_columns(rng, 2)
    ansatz = ansatz.inserted(position, pair, frames)
    if count == 2:
        nudge = plain + 0.15 * random_columns(rng, 2)
        ansatz = ansatz.inserted(position, pair, plain)
        ansatz.columns[position + 1 : position + 3] = nudge / np.linalg.norm(nudge, axis=1)[:, None]
    return ansatz


def _neighbour(task: Task, ansatz: Ansatz, walker: Walker) -> Ansatz:
    rng, kind = walker.rng, walker.rng.random()
    if kind < _ADD_TWO or (kind < _SHIFT and not ansatz.cnots):
        return _added(task, ansatz, walker, 2 if _ADD < kind < _ADD_TWO else 1)
    if kind < _SHIFT:
        fewer = drop(task, ansatz, rng.choice(ansatz.entanglers))
        if kind < _DROP and fewer.cnots and rng.random() < 0.4:
            return drop(task, fewer, rng.choice(fewer.entanglers))
        return fewer if kind < _DROP else _added(task, fewer, walker)
    position = int(rng.integers(len(ansatz.ops)))
    return ansatz.redrawn(rng, slice(max(0, position - 6), position + 6))


def fit(task: Task, ansatz: Ansatz, walker: Walker, rival: float, patience: float = 15) -> Ansatz:
    """No value is known to be the most, so the aim moves up whenever it is reached."""
    aim = _HEADROOM * max(rival, task.evaluate(ansatz), 1e-100)
    while True:
        ansatz = walker.fit(replace(task, goal=aim), ansatz, rival=rival, patience=patience)
        if ansatz.value < aim or walker.stopped():
            return ansatz
        aim = (1.3 if not rival else _HEADROOM) * ansatz.value


def _fresh(task: Task, cnots: int, walker: Walker) -> Ansatz:
    ansatz, narrow = (
        task.skeleton,
        replace(task, max_qubits=min(task.max_qubits, task.skeleton.width + 2)),
    )
    for _ in range(cnots):
        ansatz = _added(narrow, ansatz, walker)
    return fit(task, ansatz.redrawn(walker.rng), walker, 0.0, 100)


def _walk(task: Task, ansatz: Ansatz, walker: Walker, work: float) -> Ansatz:
    """A Metropolis walk, each walker at its own temperature."""
    heat = _COLDEST * (_HOTTEST / _COLDEST) ** (walker.index / (WALKERS - 1))
    while walker.work < work and not walker.stopped():
        needed = worth(ansatz) * math.exp(-heat * walker.rng.exponential())
        trial = fit(task, _neighbour(task, ansatz, walker), walker, needed)
        ansatz = trial if worth(trial) > needed else ansatz
    return ansatz


def explore(task: Task, pool: WalkerPool, seeds: list[Ansatz], work: float) -> None:
    """Walk among layouts of any size, leaving the best of each size with the pool."""
    typical = 2 * int((task.skeleton.ops[:, 0] == USE).sum())

    def begin(walker: Walker) -> Ansatz:
        if walker.index < len(seeds):
            return fit(task, seeds[walker.index], walker, 0.0, 100)
        return _fresh(task, int(walker.rng.integers(typical + 1)), walker)

    def stint(walker: Walker) -> Ansatz:
        start = starts[walker.index]
        if walker.index >= WALKERS - _RESTARTS and number % 2:
            start = _fresh(task, int(walker.rng.integers(typical + 2)), walker)
        return _walk(task, start, walker, work / (_STINTS * WALKERS))

    pool.run_round(lambda walker: _fresh(task, 0, walker))
    starts, last_gain, record = pool.run_round(begin, max(WALKERS, len(seeds))), 0, 0.0
    for number in range(_STINTS if task.pairs(task.max_qubits) and task.max_cnots else 0):
        if pool.stopped() or number - last_gain > _STINTS // 2:
            break
        best = max(pool.found.values(), key=worth)
        if worth(best) > record * (1 + PRICE):
            record, last_gain = worth(best), number
        # The better a layout, the colder its walker.
        starts = [best, *sorted(starts, key=worth, reverse=True)[1:WALKERS]]
        starts = pool.run_round(stint)
        if work > 30 and number % 3 == 2:
            _log.info("  the best so far has %d CNOTs on %d qubits", best.cnots, best.width)


def finished(task: Task, ansatz: Ansatz, walker: Walker, work: float) -> Ansatz:
    """Converge the angles, and delete each one-qubit gate that does not pay."""
    ansatz, end = fit(task, ansatz, walker, 0.0, 1e9), walker.work + work
    for position in np.flatnonzero(ansatz.ops[:, 0] == GATE)[::-1]:
        if walker.stopped() or walker.work > end:
            break
        floor = ansatz.value * (1 - 1e-7)
        trial = walker.fit(
            replace(task, goal=floor), ansatz.without_gate(position), rival=floor, patience=30
        )
        ansatz = trial if trial.value >= floor else ansatz
    return fit(task, ansatz, walker, 0.0, 1e9)
