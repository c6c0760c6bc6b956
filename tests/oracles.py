"""Slow, plain versions of the physics, sharing no code with the package."""

import itertools
from functools import reduce

import numpy as np
from qiskit.quantum_info import DensityMatrix, Kraus, partial_trace

Z_HALF = np.diag([0.5, -0.5])


def haar_isometry(rng, rows, columns):
    return np.linalg.qr(rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns)))[0]


def sld_qfi(state, slope):
    values, vectors = np.linalg.eigh(state)
    slope, sums = vectors.conj().T @ slope @ vectors, values[:, None] + values
    return 2 * (np.abs(slope[sums > 1e-13]) ** 2 / sums[sums > 1e-13]).sum()


def choi_and_slope(channel):
    vectors = [k.T.ravel() for k in channel.kraus]
    half = sum(
        np.outer(d.T.ravel(), v.conj()) for d, v in zip(channel.derivative, vectors, strict=True)
    )
    return sum(np.outer(v, v.conj()) for v in vectors), half + half.conj().T


def strategy_qfi(choi, channel, uses):
    """Purify the strategy, link it with the uses, and apply the SLD formula."""
    one, slope = choi_and_slope(channel)
    total = sum(
        reduce(np.kron, [slope if k == j else one for k in range(uses)]) for j in range(uses)
    )
    values, vectors = np.linalg.eigh(choi)
    future = (vectors * np.sqrt(values.clip(0))).T
    state = future @ reduce(np.kron, [one] * uses) @ future.conj().T
    return sld_qfi(state, future @ total @ future.conj().T)


def total_probability(choi, rng, d_in, d_out, uses):
    """What the strategy gives on unrelated random channels. A valid one gives 1."""
    chois = []
    for _ in range(uses):
        kraus = haar_isometry(rng, 3 * d_out, d_in).reshape(3, d_out, d_in)
        chois.append(sum(np.outer(k.T.ravel(), k.T.ravel().conj()) for k in kraus))
    return np.trace(choi.T @ reduce(np.kron, chois))


def linked_comb(isometries, d_in, d_out):
    """The comb on (in_1, out_1, ..., in_N) that a chain of isometries makes."""
    chain = isometries[0].reshape(-1, d_in).T
    for isometry in isometries[1:]:
        tooth = isometry.reshape(-1, d_in, chain.shape[1], d_out)
        chain = np.einsum("xa,biao->xoib", chain, tooth).reshape(-1, len(tooth))
    return chain @ chain.conj().T


def teeth_qfi(design, step=1e-5):
    """A Seq design's teeth around Kraus maps, through Qiskit's density matrices."""

    def output(phi):
        state = DensityMatrix.from_label("0" * design.qubits)
        for tooth in design.teeth:
            state = state.evolve(tooth).evolve(Kraus(list(design.channel.kraus_at(phi))), [0])
        return state.data

    phi = design.channel.phi
    return sld_qfi(output(phi), (output(phi + step) - output(phi - step)) / (2 * step))


def superposed_state(design, phi):
    """A Sup design by definition: the same Kraus string meets the slots in each order."""
    from qiskit.quantum_info import Operator

    teeth = [Operator(tooth).data for tooth in design.teeth]
    kraus = [np.kron(np.eye(len(teeth[0]) // 2), k) for k in design.channel.kraus_at(phi)]
    orders, state = list(itertools.permutations(range(design.uses))), 0
    for string in itertools.product(kraus, repeat=design.uses):
        branches = []
        for order in orders:
            vector = np.eye(len(teeth[0]))[0]
            for tooth, use in zip(teeth, order, strict=True):
                vector = string[use] @ tooth @ vector
            branches.append(vector)
        whole = np.concatenate(branches)
        state = state + np.outer(whole, whole.conj()) / len(orders)
    return state


def noisy_fisher(design, errors, phi=None):
    """The slotted circuit under `Errors`, by their definition, in Qiskit's density matrices."""
    paulis = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    circuit = design.circuit(slots=True, measure=True)
    probes, (up, down) = circuit.qregs[0].size, np.broadcast_to(errors.readout, 2)
    confusion = reduce(np.kron, [[[1 - up, down], [up, 1 - down]]] * circuit.num_qubits)

    def outcomes(at):
        state = DensityMatrix.from_label("0" * circuit.num_qubits)
        for item in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            if item.name.startswith("slot"):
                state = state.evolve(Kraus(list(design.channel.kraus_at(at))), qubits)
                for other in range(probes, circuit.num_qubits) if qubits[0] == 0 else ():
                    state = state.evolve(Kraus(list(errors.memory)), [other])
            elif item.name == "reset":
                state = state.reset(qubits)
            elif item.name != "measure":
                state = mixed = state.evolve(item.operation, qubits)
                for qubit in qubits:
                    mixed = mixed.evolve(Kraus(list(paulis / 2)), [qubit])
                chance = errors.cnot if item.name == "cx" else errors.gate
                state = (1 - chance) * state + chance * mixed
        return confusion @ state.probabilities()

    phi = design.channel.phi if phi is None else phi
    step = 1e-5 / np.abs(design.channel.derivative).max()
    return (((outcomes(phi + step) - outcomes(phi - step)) / (2 * step)) ** 2 / outcomes(phi)).sum()


def _whole_kraus(channel, use, phi):
    """On environment ⊗ probe, also for an entry that leaves the environment alone."""
    kraus = channel.entries[use % len(channel.entries)].kraus_at(phi)
    levels = 1 if channel.environment is None else len(channel.environment)
    return np.kron(np.eye(2 * levels // kraus.shape[2]), kraus)


def linked_qfi(choi, channel, uses, step=1e-5):
    """As `strategy_qfi`, for qubit uses that may differ and may share an environment."""
    start = np.ones((1, 1)) if channel.environment is None else channel.environment
    values, vectors = np.linalg.eigh(choi)
    future, levels = (vectors * np.sqrt(values.clip(0))).T, len(start)

    def output(phi):
        comb = start[None, :, None, :]
        for use in range(uses):
            kraus = _whole_kraus(channel, use, phi).reshape(-1, levels, 2, levels, 2)
            comb = np.einsum("aebE,kfoei,kFpEj->aiofbjpF", comb, kraus, kraus.conj(), optimize=True)
            comb = comb.reshape(4 ** (use + 1), levels, -1, levels)
        return future @ np.einsum("aebe->ab", comb) @ future.conj().T

    phi = channel.phi
    return sld_qfi(output(phi), (output(phi + step) - output(phi - step)) / (2 * step))


def linked_teeth_qfi(design, step=1e-5):
    """As `teeth_qfi`, with an environment of one qubit that is traced out at the end."""
    width = design.qubits

    def output(phi):
        state = DensityMatrix(np.array(design.channel.environment))
        state = state.tensor(DensityMatrix.from_label("0" * width))
        for use, tooth in enumerate(design.teeth):
            kraus = Kraus(list(_whole_kraus(design.channel, use, phi)))
            state = state.evolve(tooth, range(width)).evolve(kraus, [0, width])
        return partial_trace(state, [width]).data

    phi = design.channel.phi
    return sld_qfi(output(phi), (output(phi + step) - output(phi - step)) / (2 * step))
