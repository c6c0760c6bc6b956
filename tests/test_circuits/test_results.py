"""Results as each tool gives them. All hold the same shots, so all give the same estimate."""

import json
from collections import Counter
from types import SimpleNamespace

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from pytest import approx
from pytket import Bit
from pytket.backends.backendresult import BackendResult
from pytket.utils.outcomearray import OutcomeArray
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

import qfisynth as qs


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
