"""The hierarchy from counts, for damping 0.5. Usage: witness.py PART

The parts are errors, backends, survey and coverage.
"""

import logging
import re
import sys
from functools import partial

import numpy as np
from harness import header, row, timed
from qiskit_ibm_runtime import fake_provider

import qfisynth as qs

DAMPING = qs.channels.amplitude_damping(0.5)
RUNS, FITTED = 1000, 5


def alike(error):
    return qs.Errors(cnot=error, readout=error)


def shots_of(made, **conditions):
    try:
        return f"{made.witness(**conditions).shots:,}"
    except qs.InputError:
        return "none will do"


def largest_error(made):
    try:
        made.witness(errors=alike(0.02))
    except qs.InputError as refusal:
        return re.search(r"which is (\S+)", str(refusal))[1]


def errors():
    titles = "Unfitted", "Fitted", "CNOTs", "Limit", "Shots", "Largest error", "Seconds"
    header("Claim", "Uses", "Errors", *titles)
    for family, uses, error in (
        ("seq", 2, 1e-3),
        ("seq", 2, 3e-3),
        ("sup", 2, 1e-3),
        ("sup", 3, 1e-3),
    ):
        noise = {"errors": alike(error), "emulated": True}
        made, seconds = timed(qs.design, DAMPING, uses, family, **noise)
        values = qs.design(DAMPING, uses, family).fisher_information(**noise), 1 / made.risk
        test, claim = made.witness(), "Seq > Par" if family == "seq" else "Sup > Seq"
        plan = f"{test.limit:.3f}", f"{test.shots:,}", largest_error(made)
        row(claim, uses, error, *(f"{one:.3f}" for one in values), made.total_cnots, *plan, seconds)


def backends():
    header("Backend", "Unfitted", "Fitted", "Shots", "σ in five runs of the backend")
    for name in "FakeBoston", "FakeTorino":
        backend = getattr(fake_provider, name)()
        made, sigmas = qs.design(DAMPING, 2, backend=backend), ""
        values = qs.design(DAMPING, 2).fisher_information(backend=backend), 1 / made.risk
        if (shots := shots_of(made))[0].isdigit() and (test := made.witness()).shots < 10**7:
            run = partial(backend.run, test.circuits(), shots=max(35_000, test.shots))
            jobs = (run(seed_simulator=10**7 * seed) for seed in range(1, 6))
            sigmas = " ".join(f"{test.result(job.result()).sigmas:.1f}" for job in jobs)
        row(name, *(f"{value:.3f}" for value in values), shots, sigmas)


def survey():
    """Place one circuit for Sup on every fake backend, and fit anew for those that do best."""
    made = qs.design(DAMPING, 2, "sup", errors=alike(1e-3), emulated=True)
    every, width = fake_provider.FakeProviderForBackendV2().backends(), made.circuit().num_qubits
    placed = {one: made.fisher_information(backend=one) for one in every if one.num_qubits >= width}
    ranked = sorted(placed, key=placed.get, reverse=True)
    header("Backend", f"Rank, of {len(ranked)}", "Placed", "Fitted", "Shots")
    for rank, backend in enumerate(ranked[:FITTED], 1):
        fitted = qs.design(DAMPING, 2, "sup", backend=backend)
        values = (f"{value:.3f}" for value in (placed[backend], 1 / fitted.risk))
        row(type(backend).__name__, rank, *values, shots_of(fitted))


def coverage():
    """The truth is the Fisher information of the exact distributions, between the two values."""
    header("Design", "Chip", "Shots", "`lower` holds, %", "p < 0.05, %", "5σ, %")
    seq, par = (qs.design(DAMPING, 2, family) for family in ("seq", "par"))
    planned, rng = seq.witness(errors=alike(3e-3)), np.random.default_rng(0)
    drifted = qs.Errors(cnot=6e-3, gate=5e-4, readout=(2e-3, 1.5e-2))
    cases = [
        ("Seq", "as planned", seq, planned, alike(3e-3), planned.shots),
        ("Seq", "as planned", seq, planned, alike(3e-3), 100),
        ("Seq", "drifted", seq, planned, drifted, planned.shots),
        ("Par", "perfect", par, par.witness(shots=10**6), alike(0.0), 10**6),
    ]
    for name, chip, made, test, noise, shots in cases:
        exact = [made.simulate(10**15, phi=x, errors=noise, emulated=True) for x in test.phis]
        overlap = sum((n * exact[1].get(key, 0)) ** 0.5 for key, n in exact[0].items()) / 1e15
        truth = (2 * np.arccos(overlap) / np.ptp(test.phis)) ** 2

        def drawn(row, shots=shots):
            chances = np.array([*row.values()]) / 1e15
            return dict(zip(row, rng.multinomial(shots, chances).tolist(), strict=True))

        results = [test.result([drawn(one) for one in exact]) for _ in range(RUNS)]
        shares = np.mean([(r.lower <= truth, r.p_value < 0.05, r.shown) for r in results], axis=0)
        row(name, chip, f"{shots:,}", *(f"{100 * share:.1f}" for share in shares))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    globals()[sys.argv[1]]()
