"""Machines that are described by their figures, photons for counts, and atoms that are lost."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import qfisynth as qs
from circuits.devices.clock import best_ramsey

IONS, NV = qs.machines.trapped_ions(), qs.machines.nv_centre()
ERASURE = qs.channels.erasure(0.2)
FILE = """\
name: trap
gates: rzz
cnot: {0-1: 0.5%, 1-2: 1e-2}
readout: {0: [0.01, 0.02], 1: none, 2: 0.01}
t2: 40ms
durations: {cnot: 200us, readout: 1ms}
"""


@pytest.fixture(scope="module")
def spin():
    return qs.design(qs.channels.from_backend(NV, 1, t=1e-3), 2, backend=NV, effort=0.2)


@pytest.mark.parametrize("machine", [IONS, qs.machines.neutral_atoms()], ids=lambda one: one.name)
def test_a_machine_runs_its_own_design_as_modelled(machine, tmp_path):
    machine = machine.edited(cnot=0.03, readout=(0.02, 0.05))
    made = qs.design(qs.channels.from_backend(machine, t=0.5), 2, backend=machine, effort=0.05)
    assert made.report()["verified"] and any("edited: cnot" in note for note in made.notes)
    circuit = made.circuit(phi=0.1, measure=True)
    found = made.estimate(machine.run(circuit, shots=200_000, seed_simulator=1).result())
    assert found.phi == approx(0.1, abs=4 * found.standard_error) and found.p_value > 1e-3
    made.save(tmp_path)
    assert qs.load_design(tmp_path).fisher_information() == approx(made.fisher_information())


def test_the_nv_design_has_two_qubits_and_reads_the_electron(spin):
    circuit = spin.circuit(measure=True)
    assert circuit.num_qubits == spin.qubits == 2
    assert [circuit.find_bit(i.qubits[0]).index for i in circuit if i.name == "measure"] == [0]


def test_ramsey_at_its_best_wait_allows_for_a_lopsided_readout():
    best = best_ramsey(NV.device, 0)
    made = qs.design(qs.channels.from_backend(NV, 0, t=best.wait), 1, backend=NV, max_cnots=0)
    assert made.report()["gain_per_second"] == approx(1, rel=0.01)


def test_intervals_hold_on_photons_that_are_drawn_here(spin):
    rng, shots, held = np.random.default_rng(0), 10**6, []
    clear = NV.edited(photons=None, readout={0: 0.0, 1: None})
    for truth in -30.0, 0.0, 50.0:
        bright = spin.simulate(10**12, phi=truth, backend=clear)["0"] / 1e12
        for lit in rng.binomial(shots, bright, 100):
            photons = int(rng.poisson(0.03 * lit + 0.021 * (shots - lit)))
            held.append((truth, {"photons": photons, "shots": shots}))
    found = [(truth, spin.estimate(counts).interval) for truth, counts in held]
    assert 0.92 < np.mean([low < truth < high for truth, (low, high) in found]) < 0.98


def test_photons_come_in_several_forms(spin, tmp_path):
    wanted = spin.estimate({"photons": 2550, "shots": 100_000}).phi
    each = {0: 97_500, 1: 2450, 2: 50}
    assert spin.estimate({"photons": each}).phi == wanted
    assert spin.estimate({"photons": np.repeat([*each], [*each.values()])}).phi == wanted
    for text in (
        "Run 4\r\n,Photons,2550\r\n,Shots,100000\r\n",
        "photons;shots\n2550;100000\n",
        "photons,count\n0,97500\n1,2450\n2,50\n",
        "photons\n" + "0\n" * 97_450 + "1\n" * 2550,
    ):
        (tmp_path / "run.csv").write_text(text)
        assert qs.load_counts(tmp_path / "run.csv") == {"photons": 2550, "shots": 100_000}
    with pytest.raises(qs.InputError, match="'shots': M"):
        spin.estimate({"photons": 2550})


@pytest.mark.parametrize(("cnot", "verdict"), [(1e-3, "pays: 1."), (0.5, "does not pay")])
def test_recommend_says_whether_entanglement_pays(cnot, verdict):
    def decay(t):
        return qs.channels.relaxation(t1=1.17, t2=2.34, t=t, phi=0)

    choice = qs.recommend(decay, [1], backend=IONS.edited(cnot=cnot, qubits=2), effort=0.05)
    assert f"entanglement {verdict}" in repr(choice)


def test_a_machine_and_its_errors_come_from_files(cli):
    Path("trap.yaml").write_text(FILE)
    machine = qs.machines.load("trap.yaml")
    assert machine.target["rzz"][1, 0].error == approx(0.75 * 0.005)
    assert machine.target["rzz"][1, 2].duration == approx(2e-4)
    assert set(machine.target["measure"]) == {(0,), (2,)}
    status, printed, _ = cli("design --backend trap.yaml --process 10ms -n 1 --effort 0.05 --json")
    assert (status, json.loads(printed)["gates"]) == (0, "rzz")
    Path("errors.json").write_text('{"cnot": {"0-1": 0.02}, "readout": {"0": null, "1": 0.01}}')
    printed = cli("design dephasing:p=0.1 -n 1 --errors errors.json --effort 0.05 --json")[1]
    assert json.loads(printed)["unread_qubits"] == [0]
    Path("edit.yaml").write_text("like: trapped ions\nt2: 1s\n")
    assert qs.machines.load("edit.yaml").qubit_properties(0).t2 == 1


@pytest.mark.parametrize(
    ("figures", "cause"),
    [
        ({"readout": None}, "no qubit can be read"),
        ({"qubits": 2, "t1": {0: 1, 1: 1, 2: 1}}, "qubit 2, which does not exist"),
        ({"gates": "iswap"}, "unknown two-qubit gate"),
        ({"t1": 1, "t2": 3}, "T2 ≤ 2 T1"),
        ({"by_angle": 0.5}, "has no angle"),
        ({"durations": {"cnott": 1}}, "did you mean 'cnot'"),
        ({"photons": (0.02, 0.03)}, "more from"),
    ],
)
def test_bad_figures_are_named(figures, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.machines.Machine(**figures)


def gates_on(circuit, qubit):
    return {item.name for item in circuit if circuit.qubits[qubit] in item.qubits}


@pytest.mark.parametrize(("dynamic", "share"), [(False, 0.96), (True, 1 - 1e-6)])
def test_no_gate_acts_on_the_flag_of_a_loss(dynamic, share):
    made = qs.design(ERASURE, 2, dynamic=dynamic, effort=0.3)
    circuit = made.circuit(measure=True, slots=True)
    assert gates_on(circuit, 1) == {"slot_1", "slot_2", "measure", "reset"}
    assert ("if_else" in circuit.count_ops()) == dynamic and made.verify().passed
    assert made.fisher_information() > share * made.optimum.qfi
    assert any("% below the optimum" in note for note in made.notes) != dynamic


@pytest.mark.long
def test_sup_measures_no_less_than_seq_under_a_loss():
    options = {"measured": True, "tolerance": 1e-2, "max_cnots": 4, "effort": 0.1, "dynamic": True}
    seq, sup = (qs.design(ERASURE, 2, family, **options) for family in ("seq", "sup"))
    assert sup.route == "loss" and sup.verify().passed
    assert sup.fisher_information() >= seq.fisher_information() * (1 - 1e-9)


def test_counts_may_say_that_an_atom_was_lost(caplog):
    made = qs.design(ERASURE, 1)
    counts = made.simulate(phi=1.1)
    lost = {key.replace("1", "L", 1) if key[0] == "1" else key: n for key, n in counts.items()}
    assert lost != counts and made.estimate(lost).phi == made.estimate(counts).phi
    assert math.isclose(made.estimate(lost | {"0L": 70}).phi, made.estimate(counts).phi)
    assert "70 shot(s) that lost an atom" in caplog.text
