from dataclasses import replace

import numpy as np
import pytest
from interrupts import press_ctrl_c
from kernels import checked_value, seeded_walker
from oracles import teeth_qfi
from pytest import approx
from qiskit.quantum_info import Operator

import qfisynth as qs
from circuits.building.drawing import with_named_gates
from synth.gateset import CNOT
from synth.problem import Problem
from synth.reference.states import output_state, state_qfi
from synth.search.models import chain_model, scored
from synth.search.moves import added_up_to
from synth.search.passes import grow
from synth.search.space import Search, skeleton_of
from synth.uses.frames import plain_use, simplest_use


def pairs(design):
    items = [(tooth, item) for tooth in design.teeth for item in tooth.data if item.name == "cx"]
    return {tuple(tooth.find_bit(q).index for q in item.qubits) for tooth, item in items}


@pytest.mark.parametrize(
    "kind", ["par", "seq", "sup", "chain", "classical", "real sup", "real chain"]
)
def test_gradients(kind):
    channel = (
        qs.channels.amplitude_damping(0.3, phi=0.4) if "real" in kind else qs.channels.random(1)
    )
    use, walker = simplest_use(channel), seeded_walker()
    family = kind[-3:] if kind[-3:] in ("par", "sup") else "seq"
    task = Search(Problem(channel, 2, family), (0, 1, 2), use, lambda uses: 1).task(1)
    if kind == "classical":
        task = replace(task, model=scored(task.model, 1e-12))
    if "chain" in kind:
        chain = chain_model(CNOT, use, [3, 1], 1, True, 1e-14)
        task = replace(task, model=chain, skeleton=skeleton_of(use, 2, family, 2))
    ansatz = added_up_to(task, task.skeleton, 9, walker).redrawn(walker.rng)
    assert ansatz.real == ("real" in kind)
    assert checked_value(task, ansatz, walker.rng) > 0


@pytest.mark.parametrize("frame", [plain_use, simplest_use])
def test_a_state_with_more_columns_than_rows(frame):
    channel = qs.channels.pauli(0.05, 0.02, 0.1, phi=0.4)
    search = Search(Problem(channel, 3, "par"), (0, 1, 2, 3), frame(channel), lambda uses: 1)
    task, walker = search.task(1), seeded_walker()
    ansatz = added_up_to(task, task.skeleton, 6, walker).redrawn(walker.rng)
    expected = state_qfi(output_state(search.strategy(ansatz), channel))
    assert checked_value(task, ansatz, walker.rng) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("p", [0.5, *(pytest.param(p, marks=pytest.mark.long) for p in (0.1, 0.9))])
@pytest.mark.parametrize("family", ["seq", "sup"])
def test_four_cnots_on_three_qubits(p, family, request):
    made = (
        request.getfixturevalue(family)
        if p == 0.5
        else qs.design(qs.channels.amplitude_damping(p), 2, family)
    )
    assert made.method == "search" and made.cnots <= 4 and made.qubits <= 3
    assert made.verify().qfi == approx(made.optimum.qfi, rel=1e-6)


def test_teeth_work_outside_the_package(seq):
    assert teeth_qfi(seq) == approx(2.1792667, rel=1e-6)
    assert [tooth.num_qubits for tooth in seq.teeth] == [3, 3]
    assert sum(tooth.count_ops().get("u3", 0) for tooth in seq.teeth) <= 6


def test_the_seed_alone_decides(damping):
    one, three = (qs.design(damping, 2, effort=0.05, workers=count) for count in (1, 3))
    assert one.teeth == three.teeth


@pytest.mark.parametrize("method", ["search", "exact"])
@pytest.mark.parametrize(
    ("channel", "uses", "family", "expected"),
    [
        (qs.channels.amplitude_damping(0), 2, "seq", 4),
        (qs.channels.amplitude_damping(0), 2, "sup", 4),
        (qs.channels.amplitude_damping(1), 2, "seq", 0),
        (qs.channels.amplitude_damping(1), 2, "sup", 0),
        (qs.channels.amplitude_damping(0.5, t=0), 2, "seq", 0),
        (qs.channels.amplitude_damping(0.75), 1, "sup", 4 / 9),
        (qs.channels.amplitude_damping(0.75, t=1000), 1, "seq", 4e6 / 9),
        (qs.channels.amplitude_damping(0.5), 2, "par", 1.7945709),
        (qs.channels.amplitude_damping(0.5), 2, "swi", 2.2147466),
        (qs.channels.erasure(0.3), 1, "seq", 0.7),
        (qs.channels.random(0, rank=1, dimension=3), 1, "seq", 4),
        (qs.channels.random(0, rank=1, dimension=4), 1, "par", 9),
    ],
)
def test_edge_cases(method, channel, uses, family, expected):
    made = qs.design(channel, uses, family, method=method)
    check = made.verify()
    assert made.method == method and made.optimal and check.passed
    assert check.qfi == approx(expected, rel=1e-6, abs=1e-14)


@pytest.mark.long
@pytest.mark.parametrize("dimension", [3, 4])
def test_wide_probes(dimension):
    made = qs.design(qs.channels.random(2, dimension=dimension), 2, tolerance=0.05, effort=0.02)
    assert made.method == "search" and made.optimal and made.verify().passed


@pytest.mark.long
def test_frontier(damping):
    front = qs.frontier(damping, 2, effort=0.2)
    assert [made.cnots for made in front] == [0, 1, 2, 3, 4]
    for made, least in zip(front, [1.2990, 1.8102, 1.9460, 2.0579, 2.1792], strict=True):
        assert made.verify().qfi >= least
    assert front.report()["cnots_to_beat_par"] == 1 and "beats Par" in repr(front)


def test_a_budget_says_what_it_cost(damping):
    for limit in {"max_cnots": 1, "effort": 0.1}, {"max_qubits": 1}:
        made = qs.design(damping, 2, measured=False, **limit)
        assert made.cnots <= 1 and not made.optimal and made.verify().passed
        assert f"{100 * (1 - made.qfi / 2.1792667):.3g}% below" in " ".join(made.notes)
    assert qs.design(damping, 2, measured=False, tolerance=0.06, effort=0.2).cnots == 3
    with pytest.raises(qs.InputError, match="budget does not allow"):
        qs.design(damping, 2, method="exact", max_cnots=5)


@pytest.mark.long
def test_coupling_map(damping):
    line = [(1, 0), (1, 2), (2, 3)]
    made = qs.design(damping, 2, coupling_map=line, effort=0.3)
    assert pairs(made) <= set(line) and made.optimal and made.verify().passed
    scattered = qs.design(damping, 1, coupling_map=[(0, 7), (7, 3)])
    assert scattered.report()["layout"] == [0, 7]


def test_falls_back_on_the_exact_route_and_says_so(damping, tmp_path):
    made = qs.design(damping, 2, time_limit=0)
    assert made.method == "exact" and made.optimal and "exact route" in made.notes[0]
    made.save(tmp_path)
    assert qs.load_design(tmp_path / "shorter").qfi == made.shorter.qfi < made.qfi
    assert qs.load_design(tmp_path / "design.json").shorter.qfi == made.shorter.qfi
    (tmp_path / "shorter" / "design.json").unlink()
    assert qs.load_design(tmp_path).shorter is None


def test_ctrl_c_keeps_the_best_so_far(damping, monkeypatch):
    press_ctrl_c(monkeypatch, grow, "anneal", call=1)
    made = qs.design(damping, 2, seed=99)
    assert made.method == "search" and made.qfi > 1.3 and "interrupted" in made.notes[0]
    assert made.verify().passed


def test_few_angles_are_odd(seq):
    angles = np.array([item.params for tooth in seq.teeth for item in tooth.data if item.params])
    assert (np.abs((angles / (np.pi / 4) + 0.5) % 1 - 0.5) > 1e-12).sum() <= 6
    plain = seq.circuit(measure=True, slots=False).remove_final_measurements(False)
    drawn = with_named_gates(plain)
    assert Operator(drawn).equiv(Operator(plain)) and {"h", "ry", "rz"} & set(drawn.count_ops())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "ico"}, r"no circuit is known for ICO.*Sup reaches 4.724738.*0.39%"),
        ({"family": "par", "max_qubits": 2}, "probe needs 3"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_cnots": -1}, "max_cnots"),
        ({"coupling_map": [(1, 2)]}, "does not reach qubit 0"),
        ({"method": "exakt"}, "did you mean 'exact'"),
    ],
)
def test_bad_requests(damping, options, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.design(damping, 3, **options)
