"""What a circuit does: its comb, its outcomes, its drawing, and φ as a symbol."""

import json

import numpy as np
import pytest
from devices import line
from oracles import linked_comb, strategy_qfi, total_probability
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import qfisynth as qs
from qfisynth._results.design import drawing_of

RANDOM = qs.channels.random(3, t=1e-6, phi=4e5)


@pytest.mark.parametrize(
    ("channel", "uses", "family"),
    [
        *((RANDOM, 2, family) for family in ("par", "seq", "swi", "sup")),
        (RANDOM, 3, "seq"),
        (qs.channels.random(0, dimension=4), 2, "seq"),
    ],
)
def test_the_comb_of_a_short_circuit_gives_its_qfi_by_a_link_product(channel, uses, family):
    made = qs.design(channel, uses, family, max_cnots=2, effort=0.03)
    assert strategy_qfi(made.choi, channel, uses) == approx(made.qfi, rel=1e-7)
    size = channel.d_in
    assert total_probability(made.choi, np.random.default_rng(0), size, size, uses) == approx(1)


def test_the_isometries_are_those_of_the_circuit():
    made = qs.design(RANDOM, 2, max_cnots=2, effort=0.03)
    isometries = qs.dilate(made)
    assert np.kron(linked_comb(isometries, 2, 2), np.eye(2)) == approx(made.choi, abs=1e-6)
    assert np.abs(made.choi - made.optimum.strategy.choi).max() > 1e-2


def test_a_dynamic_design_has_no_comb_here(damping):
    with pytest.raises(qs.InputError, match="dynamic"):
        qs.dilate(qs.design(damping, 2, dynamic=True))


def test_the_outcomes_share_the_fisher_information(seq, cli):
    errors = qs.Errors(readout=0.05)
    table, counts = seq.outcomes(errors=errors), seq.simulate(10**12, errors=errors)
    assert {row["outcome"]: row["probability"] for row in table} == approx(
        {key: count / 1e12 for key, count in counts.items()}, abs=1e-5
    )
    assert sum(row["fisher"] for row in table) == approx(seq.fisher_information(errors=errors))
    assert [row["share"] for row in table] == sorted((row["share"] for row in table), reverse=True)
    seq.save("run")
    assert sum(row["share"] for row in json.loads(cli("outcomes run --json")[1])) == approx(1)


@pytest.mark.parametrize(
    ("uses", "orders"), [(2, "all"), (3, "all"), pytest.param(3, "cyclic", marks=pytest.mark.long)]
)
def test_the_drawn_switch_gives_the_outcomes_of_the_one_that_runs(damping, uses, orders):
    made = qs.design(damping, uses, "swi", orders=orders, readout="exact", effort=0.05)
    drawn = drawing_of(made, measure=True)
    filled = QuantumCircuit(drawn.qubits)
    for item in drawn.data:
        if item.name.startswith("slot"):
            filled.rz(1, item.qubits[0])
            filled.cry(np.pi / 2, *item.qubits)
            filled.cx(*item.qubits[::-1])
        elif item.name != "measure":
            filled.append(item)
    chances = Statevector(filled).probabilities_dict(range(drawn.num_clbits))
    assert "cswap" in drawn.count_ops()
    for row in made.outcomes():
        assert chances.get(row["outcome"], 0) == approx(row["probability"], abs=1e-8)


def test_latex_names_the_uses_and_shows_the_switch(sup, cli):
    sup.save("run")
    source = cli("export run --latex --measure")[1]
    assert source.strip() == sup.latex(measure=True).strip()
    assert all(word in source for word in (r"use\ 2", r"\qswap", r"\meter", r"\end{document}"))


@pytest.mark.parametrize("noise_first", [False, True])
@pytest.mark.parametrize("backend", [None, line(5)])
def test_phi_may_be_a_parameter(noise_first, backend):
    channel = qs.Channel.from_noise(
        RANDOM.kraus, [[0.3, 0.2j], [-0.2j, -0.5]], t=1e-6, phi=4e5, noise_first=noise_first
    )
    made, phi = qs.design(channel, 2, max_cnots=1, effort=0.03), Parameter("phi")
    symbolic = made.circuit(phi, measure=True, backend=backend)
    assert list(symbolic.parameters) == [phi]
    bound = symbolic.assign_parameters([9e5])
    read = [
        bound.find_bit(item.qubits[0]).index
        for item in sorted(
            (item for item in bound if item.name == "measure"),
            key=lambda item: bound.find_bit(item.clbits[0]).index,
        )
    ]
    bound.data = [item for item in bound.data if item.name not in ("measure", "delay")]
    chances = Statevector(bound).probabilities_dict(read)
    for row in made.outcomes(phi=9e5):
        assert chances.get(row["outcome"], 0) == approx(row["probability"], abs=1e-8)


def test_a_rate_cannot_be_a_parameter():
    with pytest.raises(qs.InputError, match="rotation"):
        qs.design(qs.channels.dephasing(0.1, estimate="p"), 1).circuit(Parameter("p"))
