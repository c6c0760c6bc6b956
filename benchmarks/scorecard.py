"""Score this checkout beside another, on problems that reach every route.

Each checkout gets one core, and both work through the same problems at the same time, through
public names only. A run is a design with its readout and its report. A cell is the median over the
seeds, and the last row holds geometric means of this checkout's medians over the other's.
"""

import argparse
import json
import logging
import os
import re
import subprocess
import sys
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean, median

from harness import header, row, timed
from scipy import stats

import qfisynth as qs

HERE = Path(__file__).resolve().parent
DAMPING = qs.channels.amplitude_damping(0.5)
WEAK_DAMPING = qs.channels.amplitude_damping(0.25)
DEPHASING = qs.channels.dephasing(0.1)
DEPOLARISING = qs.channels.depolarising(0.1)
RELAXATION = qs.channels.relaxation(t1=1, t2=1.1, t=0.3, phi=0)
TELEGRAPH = qs.channels.telegraph(0.25, -0.75)
TRANSVERSE = qs.channels.transverse_dephasing(0.1)
ERRORS = qs.Errors(cnot=0.01, readout=0.01)
LINE = [(qubit, qubit + 1) for qubit in range(6)]
TEETH = {"measured": False}
WHOLE = {"measured": True, "tolerance": 1e-2}
BRIEF = {"effort": 0.2}


@cache
def chip():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    return FakeManilaV2()


def on_chip(uses, **options):
    channel = qs.channels.from_backend(chip(), 1, t=20e-6)
    return qs.design(channel, uses, backend=chip(), **options)


def in_a_field(**options):
    channel = qs.channels.field(0.5, 0.5, 0.5**0.5, t=3)
    return qs.design(channel, 2, "par", **options)


def top_of_frontier(*problem, **options):
    return qs.frontier(*problem, **options)[-1]


def design(channel, uses, family, **options):
    return partial(qs.design, channel, uses, family, **options)


PROBLEMS = {
    "damping, Seq 2": design(DAMPING, 2, "seq"),
    "damping, Seq 3": design(DAMPING, 3, "seq"),
    "damping, Seq 4": design(DAMPING, 4, "seq"),
    "damping, Sup 2": design(DAMPING, 2, "sup"),
    "damping, Sup 3": design(DAMPING, 3, "sup"),
    "damping, Par 3": design(DAMPING, 3, "par"),
    "damping, SWI 2": design(DAMPING, 2, "swi"),
    "dephasing, Seq 3": design(DEPHASING, 3, "seq"),
    "random 1, Seq 2": design(qs.channels.random(1), 2, "seq"),
    "random 16, Seq 2": design(qs.channels.random(16), 2, "seq"),
    "telegraph, Seq 2": design(TELEGRAPH, 2, "seq"),
    "erasure, Seq 2": design(qs.channels.erasure(0.2), 2, "seq"),
    "transverse, Seq 20": design(TRANSVERSE, 20, "seq", **BRIEF),
    "teeth: random 2, Seq 3": design(qs.channels.random(2), 3, "seq", **TEETH),
    "teeth: relaxation, Seq 3": design(RELAXATION, 3, "seq", **TEETH),
    "teeth: random 3, Seq 4, 1%": design(qs.channels.random(3), 4, "seq", tolerance=1e-2, **TEETH),
    "teeth: random 4, Sup 2": design(qs.channels.random(4), 2, "sup", **TEETH),
    "teeth: damping, Par 8": design(DAMPING, 8, "par", **TEETH),
    "teeth: damping, Seq 3, line": design(DAMPING, 3, "seq", coupling_map=LINE, **TEETH, **BRIEF),
    "teeth: damping, Seq 3, 6 CNOTs": design(DAMPING, 3, "seq", max_cnots=6, **TEETH),
    "teeth: random 5, Seq 2, RZZ": design(qs.channels.random(5), 2, "seq", gates="rzz", **TEETH),
    "teeth: damping, Seq 20": design(WEAK_DAMPING, 20, "seq", max_qubits=3, **TEETH, **BRIEF),
    "teeth: damping, Seq 200": design(WEAK_DAMPING, 200, "seq", max_qubits=3, **TEETH, **BRIEF),
    "exact: damping, Seq 3": design(DAMPING, 3, "seq", method="exact"),
    "narrow: random 0, Seq 3": design(qs.channels.random(0), 3, "seq", method="narrow"),
    "whole: damping, Seq 4": design(DAMPING, 4, "seq", **WHOLE),
    "whole: damping, Par 4": design(DAMPING, 4, "par", **WHOLE),
    "whole: damping, Sup 2": design(DAMPING, 2, "sup", **WHOLE),
    "whole: random 1, Seq 3": design(qs.channels.random(1), 3, "seq", **WHOLE),
    "whole: depolarising, Seq 2": design(DEPOLARISING, 2, "seq", **WHOLE),
    "whole: dephasing 0.4, Par 4": design(qs.channels.dephasing(0.4), 4, "par", **WHOLE),
    "dynamic: damping, Seq 8": design(WEAK_DAMPING, 8, "seq", dynamic=True),
    "frontier: damping, Seq 2": partial(top_of_frontier, DAMPING, 2, "seq"),
    "errors: damping, Seq 2": design(DAMPING, 2, "seq", errors=ERRORS),
    "errors: damping, Seq 3": design(DAMPING, 3, "seq", errors=qs.Errors(0.003), **BRIEF),
    "errors: damping, Seq 12": design(WEAK_DAMPING, 12, "seq", errors=ERRORS, effort=0.05),
    "emulated: damping, Sup 2": design(DAMPING, 2, "sup", errors=qs.Errors(1e-3), emulated=True),
    "spread: random 6, Seq 2": design(qs.channels.random(6), 2, "seq", spread=0.1),
    "prior: damping, Seq 2": design(DAMPING, 2, "seq", prior=stats.norm(1, 0.5)),
    "weight: field, Par 2": partial(in_a_field, **BRIEF),
    "chip: Seq 2": partial(on_chip, 2, **BRIEF),
    "drift: Seq 8": partial(on_chip, 8, drift=qs.Drift(), **BRIEF),
}
FIGURES = "CNOTs", "Information", "Seconds"


def measure(name, seed):
    def reported():
        made = PROBLEMS[name](seed=seed, workers=1)
        return made, made.report()

    (made, report), seconds = timed(reported)
    return {
        "CNOTs": made.total_cnots,
        "Information": 1 / made.risk,
        "Seconds": seconds,
        "teeth": made.cnots,
        "route": made.route,
        "gain": report["gain_on_best"],
    }


def compile_kernels():
    """Run each kind of search briefly, so that no compiling is timed."""
    quick = {"effort": 0.01, "workers": 1, **TEETH}
    for channel, uses in (DAMPING, 2), (DAMPING, 3), (DEPHASING, 3), (TELEGRAPH, 2):
        qs.design(channel, uses, **quick).report()
    qs.design(qs.channels.random(1), 3, **quick).report()
    for qubits in 3, 4:
        qs.design(DAMPING, 8, max_qubits=qubits, **quick)
    qs.design(DAMPING, 1, errors=ERRORS, **quick)
    qs.design(DAMPING, 2, prior=stats.norm(1, 0.5), **quick)
    in_a_field(**quick)
    chip()


def serve():
    """Answer each line of input with one measurement."""
    logging.disable(logging.WARNING)
    compile_kernels()
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(measure(*json.loads(line))), flush=True)


def server(checkout):
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env={**os.environ, "PYTHONPATH": str(checkout), "RAYON_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ratio(figure, before, after):
    """Return after over before. Counts get one more each, since a circuit may have no CNOT."""
    offset = figure == "CNOTs"
    return (after + offset) / (before + offset)


def compare(other, pattern, seeds):
    sides = [server(other.resolve()), server(HERE.parent)]
    names = list(filter(re.compile(pattern).search, PROBLEMS))
    for side in sides:
        side.stdout.readline()
    for side in sides:
        side.stdin.writelines(json.dumps([n, seed]) + "\n" for n in names for seed in range(seeds))
        side.stdin.close()

    titles = [f"{figure}, {side}" for figure in FIGURES for side in ("other", "this")]
    header("Problem", "Route", *titles)
    ratios = {figure: [] for figure in FIGURES}
    for name in names:
        runs = [[json.loads(side.stdout.readline()) for _ in range(seeds)] for side in sides]
        cells = []
        for figure in FIGURES:
            medians = [median(run[figure] for run in side) for side in runs]
            ratios[figure].append(ratio(figure, *medians))
            cells += [f"{value:.{3 if figure == 'Seconds' else 6}g}" for value in medians]
        row(name, runs[1][0]["route"], *cells)
    means = [cell for figure in FIGURES for cell in ("1", f"{geometric_mean(ratios[figure]):.4f}")]
    row("Geometric mean of the ratios", "", *means)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("other", type=Path, help="the checkout to compare with")
        parser.add_argument("--pattern", default="", help="a regular expression for the problems")
        parser.add_argument("--seeds", type=int, default=3)
        compare(**vars(parser.parse_args()))
