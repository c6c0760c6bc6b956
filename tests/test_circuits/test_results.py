"""Results as each tool gives them. All hold the same shots, so all give the same estimate."""

import json
from collections import Counter
from types import SimpleNamespace

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from pytest import approx
from pytket import Bit
from pytket.backends.backendresult import BackendResult
from pytket.utils.outcomearray import OutcomeArray
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.results.quantum_program import QuantumProgramResult

import qfisynth as qs
from circuits.estimation.counts import count_vector


@pytest.fixture(scope="module")
def run(seq):
    circuit = seq.circuit(1.2, measure=True)
    return AerSimulator(seed_simulator=0).run(circuit, shots=2000, memory=True).result()


def rows(run):
    return np.array([[int(bit) for bit in shot[::-1]] for shot in run.get_memory()])


def bit_array(run):
    return BitArray.from_samples(run.get_memory(), 3)


def pub(run, register="meas"):
    return SamplerPubResult(DataBin(**{register: bit_array(run)}))


def tket(run, **form):
    form = form or {"shots": OutcomeArray.from_readouts(rows(run))}
    return BackendResult(c_bits=[Bit("meas", k) for k in range(3)], **form)


def cirq_result(run):
    keys = {f"meas_{k}": rows(run)[:, [k]] for k in (2, 0, 1)}
    return cirq.ResultDict(params=cirq.ParamResolver(), measurements=keys)


def backwards(run):
    return Counter(shot[::-1] for shot in run.get_memory())


def braket(run, **form):
    """The fields of Braket's GateModelTaskResult schema."""
    header = {"name": "braket.task_result.gate_model_task_result", "version": "1"}
    rest = {"measuredQubits": [0, 1, 2], "taskMetadata": {"shots": 2000}, "resultTypes": []}
    return {"braketSchemaHeader": header, "measurements": None, **rest, **form}


def tuples(run):
    return Counter(map(tuple, rows(run).tolist()))


OBJECTS = {
    "Result": lambda run: run,
    "memory": lambda run: run.get_memory(),
    "to_dict": lambda run: run.to_dict(),
    "BitArray": bit_array,
    "DataBin": lambda run: pub(run).data,
    "pub": pub,
    "job": lambda run: PrimitiveResult([pub(run, "c")]),
    "pytket": tket,
    "pytket counts": lambda run: tket(run).get_counts(),
    "pytket shots": lambda run: tket(run).get_shots(),
    "cirq": cirq_result,
    "cirq tuples": lambda run: cirq_result(run).multi_measurement_histogram(
        keys=["meas_0", "meas_1", "meas_2"]
    ),
    "braket": lambda run: SimpleNamespace(measurement_counts=backwards(run)),
}
TEXTS = {
    "IBM job": lambda run: json.dumps(
        {
            "results": [
                {
                    "data": {"meas": {"samples": run.data()["memory"], "num_bits": 3}},
                    "metadata": {"circuit_metadata": {}},
                }
            ],
            "metadata": {"version": 2},
        }
    ),
    "encoded job": lambda run: json.dumps(PrimitiveResult([pub(run)]), cls=RuntimeEncoder),
    "encoded Result": lambda run: json.dumps(run, cls=RuntimeEncoder),
    "to_dict": lambda run: json.dumps(run.to_dict(), default=str),
    "braket shots": lambda run: json.dumps(braket(run, measurements=rows(run).tolist())),
    "braket shares": lambda run: json.dumps(
        braket(run, measurementProbabilities={k: n / 2000 for k, n in backwards(run).items()})
    ),
    "pytket shots": lambda run: json.dumps(tket(run).to_dict()),
    "pytket counts": lambda run: json.dumps(
        tket(
            run,
            counts=Counter({OutcomeArray.from_readouts([k]): n for k, n in tuples(run).items()}),
        ).to_dict()
    ),
    "tuples": lambda run: json.dumps({str(key): n for key, n in tuples(run).items()}),
    "cirq": lambda run: cirq.to_json(cirq_result(run)),
}


@pytest.mark.parametrize("form", OBJECTS)
def test_objects(seq, run, form):
    assert seq.estimate(OBJECTS[form](run)) == seq.estimate(run.get_counts())


@pytest.mark.parametrize("form", TEXTS)
def test_files(seq, run, form, tmp_path):
    file, text = tmp_path / "result.json", TEXTS[form](run)
    file.write_text(text)
    assert seq.estimate(qs.load_counts(file)) == seq.estimate(run.get_counts())
    rng, refused = np.random.default_rng(0), 0
    for at in rng.integers(min(len(text), 400), size=20):
        file.write_text(text[:at] + rng.choice(["x", "[]", "", "-1"]) + text[at + 2 :])
        try:
            qs.load_counts(file)
        except qs.InputError:
            refused += 1
    assert refused


def test_cirq_runs_our_qasm(seq):
    circuit = circuit_from_qasm(seq.qasm(phi=1.2, measure=True))
    estimate = seq.estimate(cirq.Simulator(seed=0).run(circuit, repetitions=5000))
    assert estimate.phi == approx(1.2, abs=4 * estimate.standard_error) and not estimate.warnings


def test_bare_strings_in_the_other_order_are_noticed(seq, run):
    assert "reverse_bits=True" in seq.estimate(backwards(run)).warnings[0]
    assert seq.estimate(backwards(run), reverse_bits=True) == seq.estimate(run.get_counts())
    with pytest.raises(qs.InputError, match="bit order"):
        seq.estimate(bit_array(run).to_bool_array())


def test_runs_are_never_pooled(seq, tmp_path):
    runs = [seq.simulate(1000, phi=phi) for phi in (0.9, 1.1)]
    both = BitArray.from_counts(runs, 3)
    job = PrimitiveResult([SamplerPubResult(DataBin(meas=both, shape=(2,)))])
    (tmp_path / "job.json").write_text(json.dumps(job, cls=RuntimeEncoder))
    two = AerSimulator().run([seq.circuit(measure=True)] * 2).result()
    for result in both, job, runs, two, two.to_dict():
        with pytest.raises(qs.InputError, match="2 runs"):
            seq.estimate(result)
    with pytest.raises(qs.InputError, match="2 runs"):
        qs.load_counts(tmp_path / "job.json")
    assert seq.estimate(both[0]) == seq.estimate(runs[0])


def executed(**registers):
    """As IBM's own schema writes it."""
    results = {
        name: CompressedTensorModel.from_numpy(bits).model_dump()
        for name, bits in registers.items()
    }
    return {
        "schema_version": "v2.0",
        "data": [{"results": results, "metadata": {}}],
        "metadata": {"chunk_timing": []},
    }


def test_the_executor(seq, run, tmp_path):
    bits, flips = rows(run).astype(bool), np.random.default_rng(0).random((4, 1, 3)) < 0.5
    twirled = {"meas": bits.reshape(4, -1, 3) ^ flips, "measurement_flips.meas": flips}
    for registers in {"meas": bits}, {"c": bits[None]}, twirled:
        (tmp_path / "job.json").write_text(json.dumps(executed(**registers)))
        for result in qs.load_counts(tmp_path / "job.json"), QuantumProgramResult([registers]):
            assert seq.estimate(result) == seq.estimate(run)
    with pytest.raises(qs.InputError, match="4 runs"):
        seq.estimate(executed(meas=twirled["meas"]))
    for shape, cause in ([10**9, 3], "claims"), ([2001, 3], "damaged"):
        damaged = executed(meas=bits)
        damaged["data"][0]["results"]["meas"]["shape"] = shape
        with pytest.raises(qs.InputError, match=cause):
            seq.estimate(damaged)


def test_iq_points_are_refused_by_name(seq, run):
    points = np.ones((20, 3), complex)
    kerneled = run.to_dict()
    kerneled["results"][0] |= {
        "meas_level": 1,
        "meas_return": "single",
        "data": {"memory": [[[0.1, 0.2]] * 3] * 20},
    }
    sampled = SamplerPubResult(DataBin(meas=points))
    for result in (
        sampled,
        executed(meas_iq=points),
        QuantumProgramResult([{"meas_iq": points}]),
        Result.from_dict(kerneled),
        kerneled,
    ):
        with pytest.raises(qs.InputError, match="IQ points"):
            seq.estimate(result)


def test_one_bit(seq, tmp_path):
    made = qs.design(qs.channels.dephasing(0.1), 1)
    (tmp_path / "shots.json").write_text("[0, 1, 1, 0, 1]")
    shots = [0, 1, 1, 0, 1]
    for result in (
        shots,
        np.array(shots),
        np.array(shots, bool),
        {"[0]": 2, "[1]": 3},
        qs.load_counts(tmp_path / "shots.json"),
    ):
        assert made.estimate(result) == made.estimate({"0": 2, "1": 3})
    for design, numbers in (seq, shots), (made, [412, 588]):
        with pytest.raises(qs.InputError, match="the shots or the count of each outcome"):
            design.estimate(numbers)


def test_decimal_outcomes(seq, run, tmp_path):
    decimal = {str(int(key, 2)): count for key, count in run.get_counts().items()}
    shares = {key: count / 2000 for key, count in decimal.items()}
    (tmp_path / "job.json").write_text(json.dumps({"shots": 2000, "histogram": shares}))
    (tmp_path / "job.csv").write_text("".join(f"{key},{count}\n" for key, count in decimal.items()))
    for result in decimal, *(qs.load_counts(tmp_path / name) for name in ("job.json", "job.csv")):
        assert seq.estimate(result) == seq.estimate(run)
    for result, cause in (
        (shares, "multiply probabilities"),
        ({"010": 3, "012": 4}, "not a bit string"),
    ):
        with pytest.raises(qs.InputError, match=cause):
            seq.estimate(result)


def test_outcomes_that_could_be_binary_or_decimal_are_pointed_out(caplog):
    count_vector({"0": 5, "10": 3, "11": 2}, 3)
    assert not caplog.text
    assert count_vector({"0": 5, "10": 3, "11": 2}, 4)[3] == 2 and "decimal" in caplog.text
