"""Designs in which every gate counts."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qfisynth as qs
from qfisynth._cli.main import main

DAMPING = qs.channels.amplitude_damping(0.5)
SAMPLES = Path(__file__).parents[1] / "samples"
QUICK = {"measured": True, "tolerance": 1e-2, "effort": 0.1}


def exported_fisher(made, step=1e-4):
    """It reads the QASM, and shares nothing with the package's simulators."""

    def chances(phi):
        circuit = qasm2.loads(made.qasm(measure=True, phi=phi))
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        return state.probabilities(range(circuit.num_clbits))

    below, at, above = (chances(made.channel.phi + k * step) for k in (-1, 0, 1))
    return (((above - below) / (2 * step)) ** 2 / at.clip(1e-12)).sum()


def counted_pairs(made):
    """List the CNOTs in the QASM, but for those that emulate a use."""
    circuit = qasm2.loads(made.qasm(measure=True))
    names = {qubit: register.name for register in circuit.qregs for qubit in register}
    pairs = [item.qubits for item in circuit.data if item.name == "cx"]
    emulating = [{"probe", "env"}, *[{"env"}] * (len(made.orders) == 1)]
    own = [pair for pair in pairs if {names[qubit] for qubit in pair} not in emulating]
    return [tuple(circuit.find_bit(qubit).index for qubit in pair) for pair in own]


@pytest.fixture(scope="module")
def shifts():
    return qs.design(DAMPING, 3, "sup", **QUICK)


@pytest.mark.parametrize(
    ("channel", "uses", "family", "most"),
    [
        (qs.channels.random(3), 3, "seq", 15),
        (DAMPING, 3, "par", 30),
        (qs.channels.relaxation(t1=1e-4, t2=1.1e-4, t=3e-5, phi=2e4), 2, "seq", 10),
        (qs.channels.random(5), 2, "swi", 12),
        (qs.channels.random(5), 2, "sup", 16),
    ],
)
def test_the_exported_circuit_keeps_the_tolerance_in_the_total(channel, uses, family, most):
    made = qs.design(channel, uses, family, **QUICK)
    step = 1e-4 * abs(channel.phi)
    assert made.optimal
    assert exported_fisher(made, step) >= 0.99 * qs.optimal_qfi(channel, uses, family).qfi
    assert made.total_cnots == len(counted_pairs(made)) <= most


def test_three_uses_of_sup_take_the_shifts(shifts):
    assert shifts.orders == ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    assert exported_fisher(shifts) >= 0.99 * qs.optimal_qfi(DAMPING, 3, "sup").qfi
    assert shifts.total_cnots == len(counted_pairs(shifts)) <= 45
    assert shifts.report()["orders_qfi"] == pytest.approx(4.724738, rel=1e-6)


def test_two_uses_of_sup_reach_the_optimum_in_twelve():
    made = qs.design(DAMPING, 2, "sup", measured=True, effort=0.3)
    assert made.fisher_information() >= made.optimum.qfi * (1 - 1e-6)
    assert made.total_cnots == len(counted_pairs(made)) <= 12


def test_sup_falls_back_on_one_order_and_measures_no_less_than_seq():
    channel = qs.channels.transverse_dephasing(0.1)
    seq, sup = (qs.design(channel, 2, family, **QUICK) for family in ("seq", "sup"))
    assert (sup.family, sup.orders, sup.switch_cnots) == ("sup", seq.orders, 0)
    assert sup.fisher_information() >= seq.fisher_information() * (1 - 1e-9)


def test_limits_hold_for_the_switch_too():
    line = [pair for k in range(7) for pair in ((k, k + 1), (k + 1, k))]
    made = qs.design(DAMPING, 2, "sup", coupling_map=line, max_cnots=30, **QUICK)
    layout, pairs = made.report()["layout"], counted_pairs(made)
    assert len(made.orders) == 2
    assert {(layout[a], layout[b]) for a, b in pairs} <= set(line)
    assert made.total_cnots == len(pairs) <= 30
    assert exported_fisher(made) >= 0.99 * made.optimum.qfi


def test_a_limit_that_binds_is_kept_and_said():
    made = qs.design(DAMPING, 2, "sup", orders="all", max_cnots=6, **QUICK)
    assert len(counted_pairs(made)) <= 6
    assert "the budget binds: the measured Fisher information is" in " ".join(made.notes)
    with pytest.raises(qs.InputError, match="the SWITCH takes 4 CNOTs"):
        qs.design(DAMPING, 2, "sup", orders="all", max_cnots=3, **QUICK)


@pytest.mark.parametrize("family", ["par", "seq"])
def test_shorter_runs_share_a_shot(family):
    from qfisynth._results.design import record_in
    from synth.candidate import information
    from synth.runs import in_one_shot

    channel = qs.channels.random(2)
    parts = [qs.design(channel, uses, family, **QUICK) for uses in (2, 1)]
    joined = in_one_shot([record_in(part).measured for part in parts])
    found = information(joined, channel)
    assert found == pytest.approx(sum(part.fisher_information() for part in parts), rel=1e-6)


def test_strong_noise_is_not_worse_than_single_runs():
    channel = qs.channels.dephasing(0.47)
    made = qs.design(channel, 3, **QUICK)
    assert made.fisher_information() >= 0.99 * 3 * qs.optimal_qfi(channel, 1).qfi
    assert made.total_cnots <= 4


def _printed_fisher(made):
    return float(re.search(r"^measured +(\S+)", repr(made), re.MULTILINE)[1])


@pytest.mark.parametrize(("p", "qfi"), [(0, 9), (0.5, 0)])
def test_no_noise_and_no_signal(p, qfi):
    made = qs.design(qs.channels.dephasing(p), 3, "sup", **QUICK)
    assert made.fisher_information() == pytest.approx(qfi, rel=1e-2, abs=1e-9)
    assert (made.total_cnots, made.notes) == (0, ())
    assert _printed_fisher(made) == pytest.approx(qfi, rel=1e-2, abs=1e-9)


def test_a_frontier_rises_in_the_total_and_in_what_is_measured():
    front = qs.frontier(DAMPING, 2, "sup", **QUICK)
    totals = [point.total_cnots for point in front]
    assert totals == sorted(set(totals))
    assert totals[0] == 0
    assert np.diff([point.fisher_information() for point in front]).min() > 0
    assert front[-1].optimal
    assert repr(front).split()[:4] == ["CNOTs", "teeth", "SWITCH", "readout"]
    for point in front:
        assert _printed_fisher(point) == pytest.approx(point.fisher_information(), rel=1e-6)


@pytest.mark.long
def test_a_measured_control_saves_its_cnots(shifts, tmp_path):
    made = qs.design(DAMPING, 3, "sup", dynamic=True, **QUICK)
    assert made.total_cnots < shifts.total_cnots
    assert made.fisher_information() >= 0.99 * made.optimum.qfi
    made.save(tmp_path)
    circuit = qasm3.loads(qs.load_design(tmp_path).qasm(measure=True, phi=1.04))
    counts = AerSimulator(seed_simulator=0).run(circuit, shots=3000).result().get_counts()
    estimate = made.estimate(counts)
    assert abs(estimate.phi - 1.04) < 4 * estimate.standard_error < 0.04
    assert estimate.p_value > 1e-3


@pytest.mark.long
def test_a_wide_state_is_read_by_its_classical_qubits():
    from optimize.optimum import populations_of
    from synth.budget import Budget
    from synth.candidate import Candidate, information
    from synth.decompose.dicke import dicke_strategy
    from synth.gates import cnot_count
    from synth.pool import open_pool
    from synth.problem import Problem
    from synth.recipes.completion import with_readout

    problem = Problem(DAMPING, 4, "par", budget=Budget(5e-3, effort=0.1))
    strategy = dicke_strategy(populations_of(problem.optimum))
    with open_pool(problem.budget) as pool:
        read = with_readout(problem, Candidate(strategy), pool).strategy
    assert cnot_count(read.readout) <= 60
    assert information(read, DAMPING) > 0.99 * problem.optimum.qfi


def test_a_long_readout_is_said_with_the_remedy():
    made = qs.design(DAMPING, 3, "sup", method="exact")
    assert made.readout_cnots > 300
    assert re.search(r"the readout takes [\d,]+ CNOTs; measured=True", " ".join(made.notes))


def test_fewer_orders_are_saved_and_opened(shifts, tmp_path):
    shifts.save(tmp_path)
    opened = qs.load_design(tmp_path)
    assert (opened.orders, opened.total_cnots) == (shifts.orders, shifts.total_cnots)
    assert opened.qasm(measure=True) == shifts.qasm(measure=True)
    assert opened.report() == shifts.report()
    content = json.loads((tmp_path / "design.json").read_text())
    content["plan"]["orders"].pop()
    (tmp_path / "design.json").write_text(json.dumps(content))
    with pytest.raises(qs.InputError, match="its orders are not a group"):
        qs.load_design(tmp_path)


def test_a_design_of_version_4_opens():
    made = qs.load_design(SAMPLES / "design-v4")
    saved = json.loads((SAMPLES / "design-v4" / "report.json").read_text())
    assert (len(made.orders), made.optimal) == (3, True)
    assert made.total_cnots == saved["total_cnots"]
    assert exported_fisher(made) == pytest.approx(saved["fisher"], rel=1e-5)


def test_the_command_line_takes_measured_and_orders(capsys):
    words = "design amplitude_damping:p=0.5 -n 3 --family sup --measured --orders 210"
    assert main([*words.split(), "--tolerance", "0.03", "--effort", "0.1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["orders"] == [[0, 1, 2], [2, 1, 0]]
    assert report["optimal_qfi"] == pytest.approx(4.46102, rel=1e-5)
    assert report["total_cnots"] == report["cnots"] + 4 + report["readout_cnots"]


def test_a_sweep_gives_the_total_first():
    [row] = qs.sweep(DAMPING, uses=2, families="sup", cnots=QUICK)
    names = [name for name in row if "cnots" in name]
    assert names == ["total_cnots", "cnots", "switch_cnots", "readout_cnots"]
    assert row["total_cnots"] == sum(row[name] for name in names[1:])
    assert row["measured_fisher"] >= 0.99 * row["qfi"]


@pytest.mark.parametrize(("name", "total"), [("sweep-v1-cnots.csv", None), ("sweep-v2.csv", 0)])
def test_a_table_of_circuits_opens_and_resumes(name, total, tmp_path):
    header, first, _ = (SAMPLES / name).read_text().splitlines(keepends=True)
    (tmp_path / name).write_text(header + first)
    options = {"uses": 1, "families": "seq", "cnots": True, "workers": 1}
    table = qs.sweep("dephasing", {"p": [0.1, 0.2]}, out=tmp_path / name, **options)
    assert [row["total_cnots"] for row in table] == [total, 0]
    assert table[0]["circuit_qfi"] == qs.load_sweep(SAMPLES / name)[0]["circuit_qfi"]
    assert list(qs.load_sweep(tmp_path / name)) == list(table)


@pytest.mark.parametrize("options", [{"method": "exact"}, {"readout": "exact"}])
def test_measured_leaves_nothing_exact(options):
    with pytest.raises(qs.InputError, match="chooses teeth and readout together"):
        qs.design(DAMPING, 2, measured=True, **options)
