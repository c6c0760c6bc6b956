import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from oracles import choi_and_slope, haar_isometry
from pytest import approx
from scipy import sparse
from scipy.io import savemat

import qfisynth as qs

SAMPLES = Path(__file__).parents[1] / "samples"
NOISE = haar_isometry(np.random.default_rng(4), 4, 2).reshape(2, 2, 2)
GENERATOR = np.array([[0.3, -0.5j], [0.5j, 0]])
REFERENCE = qs.Channel.from_noise(NOISE, GENERATOR, t=2)
FIELDS = {"noise": NOISE, "generator": GENERATOR, "t": 2}


def as_json(fields, number=repr):
    written = {k: np.vectorize(lambda z: number(complex(z)))(v).tolist() for k, v in fields.items()}
    return json.dumps(written, indent=1)


def saved(save, fields, **options):
    buffer = io.BytesIO()
    save(buffer, fields, **options) if save is savemat else save(buffer, **fields)
    return buffer.getvalue()


def cell(matrices):
    cells = np.empty(len(matrices), object)
    cells[:] = list(matrices)
    return cells


def records(names, matrices):
    return np.array(
        [(matrix,) * len(names) for matrix in matrices], [(name, object) for name in names]
    )


TEXT = as_json(FIELDS)
YAML = "# café\n" + "\n".join(f"{k}: {v}".replace("'", "") for k, v in json.loads(TEXT).items())
CHOI, SLOPE = choi_and_slope(REFERENCE)
SAME = {
    "json": TEXT.encode(),
    "yaml": YAML.encode(),
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": YAML.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": YAML.replace("-0", "–0").encode("cp1252"),
    "fenced": f"```json\n{TEXT}\n```".encode(),
    "crlf": YAML.replace("\n", "\r\n").encode(),
    "cr": YAML.replace("\n", "\r").encode(),
    "keys": TEXT.replace("noise", " NOISE").replace("generator", "Generator").encode(),
    "minus and i": TEXT.replace("-", "−").replace("j", "i").encode(),
    "spaced": as_json(FIELDS, lambda z: f"{z.real} + {z.imag}*I").encode(),
    "trailing comma": TEXT.replace("\n}", ",\n}").encode(),
    "kraus": as_json({"kraus": REFERENCE.kraus, "derivative": REFERENCE.derivative}).encode(),
    "choi": as_json({"choi": CHOI, "derivative": SLOPE}).encode(),
    "npz": saved(np.savez, FIELDS),
    "compressed npz": saved(np.savez_compressed, FIELDS),
    "mat": saved(savemat, FIELDS),
    "mat, last axis": saved(savemat, {**FIELDS, "noise": np.moveaxis(NOISE, 0, 2)}),
    "mat, cell": saved(savemat, {**FIELDS, "noise": cell(NOISE)}, do_compression=True),
    "mat, struct array": saved(savemat, {**FIELDS, "noise": records("k", NOISE)}),
    "mat, axis": saved(savemat, {**FIELDS, "noise": np.moveaxis(NOISE, 0, 2), "axis": "last"}),
    "mat, struct": saved(
        savemat, {"channel": {**FIELDS, "generator": sparse.csc_matrix(GENERATOR)}}
    ),
}


@pytest.fixture
def read(tmp_path):
    def run(data, reader=qs.load_channel):
        (tmp_path / "input").write_bytes(data.encode() if isinstance(data, str) else data)
        return reader(tmp_path / "input")

    return run


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them(read, form):
    assert np.allclose(choi_and_slope(read(SAME[form])), (CHOI, SLOPE), atol=1e-12)


def test_four_typed_digits(read):
    channel = read(
        "NOISE: [[[1, 0], [0, .7071]], [[0, -0.7071i], [0, 0]]]\ngenerator: [[1, 0], [0, 0]]"
    )
    assert (
        qs.optimal_qfi(channel, 2).qfi == approx(2.179, abs=5e-4) and "repaired" in channel.notes[0]
    )


def test_lindblad_and_order(read):
    decay = read(
        "jumps: [[[0, 1], [0, 0]]]\ngenerator: [[0.5, 0], [0, -0.5]]\nt: 0.6931471805599453"
    )
    assert qs.optimal_qfi(decay, 2).qfi == approx(2.1792667 * np.log(2) ** 2)
    wanted = qs.Channel.from_noise(NOISE, GENERATOR, t=2, noise_first=True)
    assert np.allclose(choi_and_slope(read(YAML + "\nNoise-First: Yes")), choi_and_slope(wanted))


def zipped(name, data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return buffer.getvalue()


def boastful_array():
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        buffer, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    return zipped("noise.npy", buffer.getvalue())


ALIASES = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 8)}]\n" for k in range(1, 12)
)
BOTH_WAYS = np.array([[[0.5, 0.5], [0.5, -0.5]], [[0.5j, -0.5j], [-0.5j, -0.5j]]])
TALL = {
    "noise": np.dstack([np.eye(3, 2), np.eye(3, 2, -1)]) / np.sqrt(2),
    "generator": np.diag([0.5, -0.5]),
}
REFUSED = {
    "did you mean 'generator'": lambda: YAML.replace("generator", "generater"),
    "appears twice": lambda: YAML + "\nT: 3",
    "needs the key generator": lambda: "noise: [[1]]",
    "does not go with": lambda: YAML + "\nhamiltonian: [[1]]",
    "not evaluated": lambda: "noise: [[sqrt(0.5)]]",
    "with a point": lambda: 'noise: [["0,5"]]',
    "NaN": lambda: '{"noise": [[NaN]]}',
    "is empty": lambda: "",
    "on line 2": lambda: "a: 1\nb: ]",
    "never loaded": lambda: "noise: !!python/object/apply:os.getcwd []",
    "pickled": lambda: saved(np.savez, {"noise": cell(NOISE)}),
    "nested": lambda: "[" * 100_000,
    "nest": lambda: "noise: " + "[" * 100_000,
    "expands to more": lambda: ALIASES,
    "refers to nothing": lambda: "noise: &a [*a]",
    "unpacks to more": lambda: zipped("noise.npy", bytes(70_000_000)),
    "unpacks to more than 64": lambda: saved(
        savemat, {"noise": np.zeros(9_000_000)}, do_compression=True
    ),
    "claims more": boastful_array,
    "larger than the limit": lambda: bytes(17 * 2**20),
    "-v7": lambda: b"MATLAB 7.3 MAT-file" + bytes(500),
    "HDF5": lambda: b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF\r\n",
    "struct array with 2 fields": lambda: saved(savemat, {"channel": records("ab", NOISE)}),
    "axis = ": lambda: saved(savemat, TALL),
    "cell array": lambda: saved(savemat, {**FIELDS, "noise": BOTH_WAYS}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(read, cause):
    with pytest.raises(qs.InputError, match=cause):
        read(REFUSED[cause]())


def test_matlab_says_which_axis(read):
    assert qs.optimal_qfi(read(saved(savemat, {**TALL, "axis": "last"})), 2).qfi == approx(4)


@pytest.mark.parametrize("mislabelled", [False, True])
def test_a_logical_sparse_array(read, mislabelled):
    data = saved(savemat, {"noise": NOISE, "generator": sparse.csc_matrix(np.diag([False, True]))})
    assert data[-8:-3] == b"\2\0\1\0\1"  # one value, of one byte
    data = data[:-8] + b"\x09" + data[-7:] if mislabelled else data  # MATLAB calls it a double
    wanted = qs.Channel.from_noise(NOISE, np.diag([0, 1]))
    assert np.allclose(choi_and_slope(read(data)), choi_and_slope(wanted))


@pytest.mark.parametrize(
    "text",
    [
        '{"010": 1200, "001": 7}',
        '{"counts": {"0 10": "1200", "001": 7.0}, "backend": "x"}',
        "010,1200\n001,7",
        "\ufeffBitstring;Counts\r\n010;1.200\r\n\r\n001;7\r\n",
        'A run\ncount\toutcome\n"1,200"\t\'010\n7\t="001"\n',
        "index,outcome,count\n0,010,1000\n1,001,7\n2,010,200\n",
        json.dumps(["010"] * 1200 + ["001"] * 7),
    ],
)
def test_counts_as_people_save_them(read, text):
    assert read(text, qs.load_counts) == {"010": 1200, "001": 7}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("outcome,count\n010,\n001,\n", "no column of counts"),
        ("outcome,count\n", "no counts"),
        ("010,0.25", "whole number"),
        ("010;1.000", "one or a thousand"),
    ],
)
def test_counts_that_cannot_be_trusted(read, text, cause):
    with pytest.raises(qs.InputError, match=cause):
        read(text, qs.load_counts)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, kind = rng.integers(len(data)), rng.integers(4)
        if kind == 0:
            data[at] = rng.integers(256)
        elif kind == 1:
            del data[at : at + min(rng.integers(1, 30), len(data) - 1)]
        elif kind == 2:
            data[at:at] = data[rng.integers(len(data)) :][: rng.integers(1, 30)]
        else:
            data[at:at] = rng.choice([*'[]{},:"-\n0', "1e999", "null", "[]", "e300"]).encode()
    return bytes(data)


@pytest.mark.parametrize(
    ("reader", "data"),
    [
        *[pytest.param(qs.load_channel, data, id=name) for name, data in SAME.items()],
        pytest.param(qs.load_counts, b'{"counts": {"010": 1200, "001": 7}}', id="counts json"),
        pytest.param(qs.load_counts, b"outcome,count\n010,1200\n001,7\n", id="counts csv"),
        pytest.param(
            qs.load_design, (SAMPLES / "design-v1" / "design.json").read_bytes(), id="design"
        ),
        *[
            pytest.param(qs.load_design, file.read_bytes(), id=f"design with {file.parent.name}")
            for file in sorted(SAMPLES.glob("design-v2/*/design.json"))
        ],
        pytest.param(qs.load_sweep, (SAMPLES / "sweep-v1.csv").read_bytes(), id="sweep"),
    ],
)
def test_damaged_files_raise_only_input_errors(read, reader, data):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(int(os.environ.get("QFISYNTH_FUZZ_CASES", 100))):
        try:
            read(mutated(data, rng), reader)
        except qs.InputError:
            refused += 1
    assert refused > 10
