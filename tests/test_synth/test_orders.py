"""Groups of orders: their optima, and the gates that superpose them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector, partial_trace, random_unitary

import qfisynth as qs
from circuits.building.assembly import Experiment
from optimize.orders import checked_orders, listed
from synth.candidate import information
from synth.controls import branches_of
from synth.gates import Gate
from synth.problem import Problem
from synth.reference.states import output_state
from synth.search.moves import added_up_to
from synth.search.space import Search
from synth.search.walkers import Walker
from synth.search.whole import whole_search
from synth.strategy import GateStrategy
from synth.switch import switch_cnots
from synth.uses.frames import simplest_use
from synth.uses.jumps import with_odd_jumps

DOUBLE_SWAPS = [(1, 0, 3, 2), (2, 3, 0, 1)]
GROUPS = [
    (2, "all", 4),
    (3, "all", 19),
    (3, "cyclic", 13),
    (3, [(2, 1, 0)], 4),
    (4, DOUBLE_SWAPS, 18),
    (4, "cyclic", 31),
    (4, [(0, 3, 1, 2)], 13),
    (4, [(1, 2, 3, 0), (2, 1, 0, 3)], 21),
    (4, [(1, 2, 0, 3), (1, 0, 3, 2)], None),
    (4, "all", 43),
    (5, "cyclic", None),
]


def random_teeth(uses, orders):
    angles = np.random.default_rng(0).uniform(0, 6, (uses, 2, 3)).tolist()
    teeth = tuple(
        (Gate("u3", (0,), tuple(a)), Gate("u3", (1,), tuple(b)), Gate("cx", (0, 1)))
        for a, b in angles
    )
    return GateStrategy("sup", uses, 1, 2, teeth, orders=checked_orders(orders, uses))


@pytest.mark.parametrize(("uses", "orders", "cnots"), GROUPS)
def test_the_gates_leave_the_state_of_a_switch(uses, orders, cnots):
    """Only the environments may differ, so the coherence between the orders must be there."""
    strategy = random_teeth(uses, orders)
    assert sorted(branches_of(uses, strategy.orders).values()) == [*listed(strategy.orders, uses)]
    for rank in (2, 4)[: 1 + (uses < 4)]:
        channel = qs.channels.random(3, rank=rank)
        circuit = Experiment(strategy, channel).circuit(channel.phi)
        found = partial_trace(Statevector(circuit), range(strategy.system, circuit.num_qubits))
        state = output_state(strategy, channel)[0]
        assert np.abs(found.data - state @ state.conj().T).max() < 1e-12
    if cnots:
        assert switch_cnots(strategy, qs.channels.random(3)) == cnots


@pytest.mark.parametrize(
    ("channel", "uses", "orders", "share"),
    [
        (qs.channels.amplitude_damping(0.5), 3, [(2, 1, 0)], 0.944),
        (qs.channels.amplitude_damping(0.5), 3, [(0, 1, 2)], 0.866),
        (qs.channels.random(0), 3, "cyclic", 0.9946),
        (qs.channels.amplitude_damping(0.5), 4, DOUBLE_SWAPS, 0.9987),
        (qs.channels.amplitude_damping(0.5), 4, "cyclic", 0.9998),
    ],
)
def test_each_group_has_its_own_certified_optimum(channel, uses, orders, share):
    found = qs.optimal_qfi(channel, uses, "sup", orders=orders)
    assert found.certified
    assert found.qfi / qs.optimal_qfi(channel, uses, "sup").qfi == pytest.approx(share, abs=5e-4)


@pytest.mark.parametrize("family", ["swi", "sup"])
def test_the_exact_route_reaches_a_groups_optimum(family):
    channel = qs.channels.random(0)
    made = qs.design(channel, 3, family, orders="cyclic", method="exact")
    assert made.orders == ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    assert made.verify().qfi == pytest.approx(made.optimum.qfi, rel=1e-6)
    assert made.optimum.qfi < qs.optimal_qfi(channel, 3, family).lower * (1 - 1e-4)


def test_generators_of_every_order_are_all():
    assert checked_orders([(1, 0, 2), (1, 2, 0)], 3) == checked_orders("ALL", 3)
    assert checked_orders(np.array(list(itertools.permutations(range(3)))), 3) == ()


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        ([(0, 1, 1)], "must be a permutation of the uses 0 to 2"),
        ([(0, 1)], "must be a permutation"),
        ([(2, 3, 1)], "count from 0"),
        ([(0.0, 1, 2)], "must be a permutation"),
        ([(1, 2, 0), "abc"], "must be a permutation"),
        ((1, 2, 0), "write a single one as"),
        ([], "or a list such as"),
        (3, "or a list such as"),
        ("cycle", "cyclic"),
    ],
)
def test_bad_orders_are_refused(orders, message):
    with pytest.raises(qs.InputError, match=message):
        qs.design(qs.channels.amplitude_damping(0.5), 3, "sup", orders=orders)


def test_orders_need_a_switch():
    with pytest.raises(qs.InputError, match="Seq has no SWITCH"):
        qs.design(qs.channels.amplitude_damping(0.5), 3, orders="cyclic")


@pytest.mark.parametrize(
    ("family", "orders"), [("par", "all"), ("seq", "all"), ("swi", "cyclic"), ("sup", "cyclic")]
)
def test_classical_bits_stand_for_the_gates(family, orders):
    """The uses have no gate between them, and a frame that does not commute with them."""
    turn = random_unitary(2, seed=1).data
    plain = qs.channels.relaxation(t1=2, t2=1.5, t=0.6)
    channel = qs.Channel.from_kraus(turn @ plain.kraus, turn @ plain.derivative)
    problem = Problem(channel, 3, family, orders=checked_orders(orders, 3), whole=True)
    use = with_odd_jumps(simplest_use(channel))
    base = Search(problem, tuple(range(problem.probes + 1)), use, lambda uses: 1.0)
    search, walker = whole_search(base, use, flags=True), Walker(0, np.random.default_rng(0))
    task = search.task(1.0)
    ending = replace(task, open_teeth=task.open_teeth[-1:])
    ansatz = added_up_to(ending, task.skeleton, 8, walker).redrawn(walker.rng)
    for position in ansatz.gates[(ansatz.gates > ansatz.uses[0]) & (ansatz.gates < ansatz.uses[2])][
        ::-1
    ]:
        ansatz = ansatz.without_gate(position)
    found = information(search.strategy(ansatz), problem.channel)
    assert found == pytest.approx(task.evaluate(ansatz), rel=1e-6)
    assert found > 1e-3
